"""Timing tools that the benchmarks share: repeated timings, and runs in a fresh process."""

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

Summary = dict[str, Any]
"""The contents of a run's summary.json, with the entries that `run_summary` adds."""

LOG_TAIL_LINES = 25
"""The lines of a failed command's output that its error shows."""


def median_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return the median seconds of each job, each timed right after an untimed call.

    The jobs take turns, so that a machine whose speed drifts slows all alike.
    """
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            job()
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def time_output_lines(command: Sequence[object], folder: str, mark: str) -> tuple[list[float], str]:
    """Run a command in `folder`, and return (seconds, its whole output).

    `seconds` has the time from the start to each line of the output that contains `mark`.
    """
    start = time.perf_counter()
    seconds = []
    log = []
    words = list(map(str, command))
    with subprocess.Popen(words, cwd=folder, stdout=PIPE, stderr=STDOUT, text=True) as process:
        for line in process.stdout or ():
            log.append(line)
            if mark in line:
                seconds.append(time.perf_counter() - start)
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n" + "".join(log[-LOG_TAIL_LINES:]))
    return seconds, "".join(log)


def run_summary(*words: str, launcher: tuple[str, ...] = ()) -> Summary:
    """Return the summary of `gpugeo run` with the arguments `words`.

    The run has a process of its own, so that the peak memory is its own. The summary gains
    `history`, the table of diagnostics, and `reached`, the seconds from the command to its last
    state.
    """
    with tempfile.TemporaryDirectory() as folder:
        options = ["output.picture=false", "output.every=null", f"output.dir={folder}"]
        command = [*launcher, sys.executable, "-m", "gpugeo", "run", *words, *options]
        seconds, _ = time_output_lines(command, folder, "100%  step")
        summary = json.loads(Path(folder, "summary.json").read_text())
        return summary | {
            "reached": seconds[-1],
            "history": read_table(Path(folder, "diagnostics.csv")),
        }


def mpirun(ranks: int) -> tuple[str, ...]:
    """Return the words to put before a command to run it on `ranks` ranks; none for one rank."""
    if ranks <= 1:
        return ()
    as_root = ("--allow-run-as-root",) if os.geteuid() == 0 else ()
    return ("mpirun", *as_root, "--oversubscribe", "-n", str(ranks))
