"""Progress and results: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from gpugeo.cli.messages import printable
from gpugeo.launch import launched_as
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.simulation.driver import Observer
from gpugeo.store.folder import RunFolder
from gpugeo.store.result import Result
from gpugeo.timestepping.steady_search import SteadySearch

LOG_SECONDS = 5.0


def _say(line: str) -> None:
    """A reader that goes away, as `head` does, must not fail the run."""
    with suppress(OSError):
        print(printable(line), flush=True)


class LogLines(Observer):
    def started(self, problem: Problem, folder: RunFolder) -> None:
        ranks = problem.mesh.comm.size
        plain = problem.model.mesh.shape == "box" and not (
            problem.model.mesh.file or problem.model.adapt
        )
        cells = (
            " x ".join(map(str, problem.model.mesh.cells))
            if plain
            else f"{problem.mesh.total_cells:,}"
        )
        _say(
            f"{problem.model.name}: {cells} cells, {problem.stokes.operator.total_size:,} unknowns"
        )
        _say(
            f"device: {problem.device.describe()}"
            + (f" on each of {ranks} ranks" if ranks > 1 else "")
        )
        if problem.device.note:
            _say(f"        {problem.device.note}")
        _say(f"folder: {folder.path}")
        self._last, self._warnings, self._warned = -LOG_SECONDS, problem.warnings, 0

    def _warn(self) -> None:
        for warning in self._warnings[self._warned :]:
            _say(f"Warning: {warning}")
        self._warned = len(self._warnings)

    def stepped(self, state: State, progress: float) -> None:
        self._warn()
        if progress >= 1 or time.monotonic() - self._last >= LOG_SECONDS:
            self._last = time.monotonic()
            _say(f"{progress:4.0%}  {_status(state)}")


class ProgressBar(LogLines):
    def __init__(self) -> None:
        from rich import progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(compact=True),
            progress.TextColumn("left"),
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("compiling kernels and solving", total=1.0)

    def started(self, problem: Problem, folder: RunFolder) -> None:
        super().started(problem, folder)
        self._bar.start()

    def stepped(self, state: State, progress: float) -> None:
        self._warn()
        self._bar.update(self._task, completed=progress, description=_status(state))

    def stopped(self) -> None:
        self._bar.stop()


def observer() -> Observer:
    # mpirun gives its ranks a terminal even when its own output goes to a file.
    return ProgressBar() if sys.stdout.isatty() and launched_as()[1] == 1 else LogLines()


def _status(state: State) -> str:
    shown = {"time": state.time} if not state.records.get(SteadySearch) else {}
    shown |= {
        name: state.diagnostics[name]
        for name in ("vrms", "nu_top", "cells")
        if name in state.diagnostics
    }
    return "  ".join(
        [f"step {state.step}", *(f"{name} {value:.6g}" for name, value in shown.items())]
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        _say(
            "  ".join(f"{cell:<{width}}" for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def print_result(result: Result) -> None:
    _say("")
    units = result.summary.get("units", {})
    rows = [
        (name, f"{value:.7g} {units.get(name, '')}") for name, value in result.diagnostics.items()
    ]
    print_table(("diagnostic", "value"), rows)
    print_closing(result)


def print_closing(result: Result, kept: bool = True) -> None:
    summary, solver = result.summary, result.summary["solver"]
    _say(
        f"\nFinished in {summary['wall_seconds']:.1f} s: {summary['steps']} steps, "
        f"{solver['stokes_solves']} Stokes solves, {solver['stokes_iterations']} iterations."
    )
    for note in summary.get("notes", ()):
        _say(f"Note: {note}")
    for warning in summary["warnings"]:
        _say(f"Warning: {warning}")
    picture = RunFolder(result.folder).picture
    if kept:
        _say(f"Results are in {result.folder}" + (f"; see {picture}" if picture.exists() else ""))
