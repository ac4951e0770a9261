"""What the benchmarks share: repeated timings, runs in a fresh process, and the report."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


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


def run_summary(*words: str, launcher: tuple[str, ...] = ()) -> dict[str, Any]:
    """The summary of `gpugeo run`, in a process of its own so that its peak memory is its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, "-m", "gpugeo", "run", *words]
        options = ["output=minimal", f"output.dir={folder}"]
        subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)
        return json.loads(Path(folder, "summary.json").read_text())


def report(what: str, value: float, least: float | None = None, most: float | None = None) -> None:
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(
        f"{what:<58} {value:8.3g}   target: {target:<13} {'met' if met else 'MISSED'}", flush=True
    )
