"""What adaptivity costs in 3-D, and what it buys in 2-D.

Usage: python bench/adaptive.py [operator] [share] [errors]. `errors` redraws docs/adaptive.png.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from figures import report
from limits import operator_speed
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import gpugeo
from gpugeo.simulation.driver import Observer

REFERENCE = {"nu_top": 21.972465, "vrms": 833.98977}
"""Case 1c of Blankenbach et al. (1989)."""


def run(case: str, *overrides: str, observer: Observer | None = None) -> gpugeo.Result:
    """Run a case on one CPU thread, and discard its files."""
    model = gpugeo.load(case, [*overrides, "output=minimal", "device=cpu", "threads=1"])
    with tempfile.TemporaryDirectory() as folder:
        return gpugeo.run(
            replace(model, output=replace(model.output, dir=folder)), observer=observer
        )


class StepTimes(Observer):
    """Records the wall time at the end of each step."""

    def __init__(self) -> None:
        self.ends: list[float] = []

    def stepped(self, *_: object) -> None:
        self.ends.append(time.perf_counter())


def adapting_share() -> None:
    """Report the share of a run that is spent adapting, the solver's new set-up included.

    An adaptation costs what its step takes beyond the median of three neighbouring steps.
    """
    settings = [
        *("mesh.cells=[8,5,8]", "mesh.grading=1", "time.mode=transient", "time.stepping=courant"),
        "adapt={criteria:[jump],max_cells:8000,max_level:3,every:10}",
    ]
    # A tiny run first compiles the kernels.
    run("busse_1a", *settings, "adapt.max_cells=600", "adapt.every=1", "time.max_steps=2")
    clock = StepTimes()
    result = run("busse_1a", *settings, "time.max_steps=43", observer=clock)
    steps = np.diff(clock.ends)
    extra = sum(steps[k] - np.median(steps[[k - 2, k - 1, k + 1]]) for k in range(10, 41, 10))
    print(f"busse_1a on {result.summary['cells']:,} cells: {np.median(steps):.2f} s a step")
    report("adapting every tenth step, share of the run", extra / steps[1:41].sum(), most=0.15)


def _percent_error(diagnostics: dict[str, float]) -> float:
    """Return the larger of the errors in Nu and vrms."""
    return 100 * max(abs(diagnostics[name] / value - 1) for name, value in REFERENCE.items())


def error_curves() -> None:
    """Plot the error against unknowns and time, on uniform, octree and remeshed meshes."""
    quick = "time.check_stability=false"
    methods: dict[str, list[tuple[str, ...]]] = {
        "uniform": [
            ("blankenbach_1c", "mesh.grading=1", f"mesh.cells=[{n},{n}]")
            for n in (16, 24, 32, 48, 64, 96, 128)
        ],
        "octree": [
            ("blankenbach_adaptive", f"adapt.max_cells={n}")
            for n in (250, 500, 1000, 2000, 4000, 8000)
        ],
        "remeshed": [
            ("blankenbach_remeshed", f"adapt.max_cells={n}", "adapt.max_size=0.15")
            for n in (500, 1000, 2000, 4000, 8000)
        ],
    }
    figure = Figure((8, 3.4), layout="constrained")
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    for name, runs in methods.items():
        run(*runs[0], quick)  # This compiles the kernels.
        summaries = [run(*words, quick).summary for words in runs]
        errors = [_percent_error(summary["diagnostics"]) for summary in summaries]
        by_size.loglog([s["dofs"] for s in summaries], errors, "o-", label=name)
        by_time.loglog([s["wall_seconds"] for s in summaries], errors, "o-")
    by_size.set(xlabel="unknowns", ylabel="larger error of Nu and vrms (%)")
    by_time.set(xlabel="seconds, one thread")
    by_time.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    by_time.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    by_size.legend()
    figure.suptitle("Blankenbach 1c, Ra = 1e6")
    figure.savefig(Path(__file__).parent.parent / "docs" / "adaptive.png", dpi=110)


if __name__ == "__main__":
    parts = {"operator": operator_speed, "share": adapting_share, "errors": error_curves}
    for part in sys.argv[1:] or parts:
        parts[part]()
