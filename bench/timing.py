"""What the benchmarks share: repeated timings, and runs in a fresh process."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Any

from gpugeo.store.table import read_table


def interleaved(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds of each job. They take turns, so a drifting machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            job()
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def followed(command: Sequence[object], folder: str, mark: str) -> tuple[list[float], str]:
    """The seconds from a command's start to each line of its output that holds `mark`; and all."""
    began, seconds, log = time.perf_counter(), [], []
    words = list(map(str, command))
    with subprocess.Popen(words, cwd=folder, stdout=PIPE, stderr=STDOUT, text=True) as process:
        for line in process.stdout or ():
            log.append(line)
            if mark in line:
                seconds.append(time.perf_counter() - began)
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n" + "".join(log[-25:]))
    return seconds, "".join(log)


def run_summary(*words: str, launcher: tuple[str, ...] = ()) -> dict[str, Any]:
    """The summary of `gpugeo run`, in a process of its own so that its peak memory is its own.

    With its `history`, and the seconds from the command to its last state as `reached`.
    """
    with tempfile.TemporaryDirectory() as folder:
        options = ["output.picture=false", "output.every=null", f"output.dir={folder}"]
        command = [*launcher, sys.executable, "-m", "gpugeo", "run", *words, *options]
        seconds, _ = followed(command, folder, "100%  step")
        summary = json.loads(Path(folder, "summary.json").read_text())
        return summary | {
            "reached": seconds[-1],
            "history": read_table(Path(folder, "diagnostics.csv")),
        }


def mpirun(ranks: int) -> tuple[str, ...]:
    """What to put before a command."""
    as_root = ("--allow-run-as-root",) * (os.geteuid() == 0)
    return ("mpirun", *as_root, "--oversubscribe", "-n", str(ranks)) if ranks > 1 else ()
