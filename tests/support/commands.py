"""The command line, in a process of its own."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "gpugeo"]


def command(*words, **options):
    return subprocess.run(
        [*COMMAND, *words], capture_output=True, text=True, timeout=400, **options
    )
