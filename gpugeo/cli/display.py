"""The display of a run's progress and results: a bar on a terminal, plain lines in a log."""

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
"""The shortest interval between two lines of progress in a log."""

BAR_REFRESHES_PER_SECOND = 4
"""How often the progress bar is redrawn."""

STATUS_DIAGNOSTICS = ("vrms", "nu_top", "cells")
"""The diagnostics that a line of progress shows, if the run has them."""


def _print_line(line: str) -> None:
    """Print a line. A reader that closes the pipe, as `head` does, must not fail the run."""
    with suppress(OSError):
        print(printable(line), flush=True)


def _describe_cells(problem: Problem) -> str:
    """Return the cells along each axis of a fixed box, or the total for any other mesh."""
    is_fixed_box = problem.model.mesh.shape == "box" and not (
        problem.model.mesh.file or problem.model.adapt
    )
    if is_fixed_box:
        return " x ".join(map(str, problem.model.mesh.cells))
    total_cells = problem.mesh.total_cells
    return f"{total_cells:,}"


def _status_line(state: State) -> str:
    """Return the step, the time and the main diagnostics, as one line."""
    step = state.step
    values = {}
    # The search for a steady state has no physical time.
    if state.records.get(SteadySearch) is None:
        values["time"] = state.time
    for name in STATUS_DIAGNOSTICS:
        if name in state.diagnostics:
            values[name] = state.diagnostics[name]
    parts = [f"{name} {value:.6g}" for name, value in values.items()]
    return "  ".join([f"step {step}", *parts])


class LogLines(Observer):
    """An observer that prints a header, and then a line of progress every few seconds."""

    def started(self, problem: Problem, folder: RunFolder) -> None:
        unknowns = problem.stokes.operator.total_size
        ranks = problem.mesh.comm.size
        on_ranks = f" on each of {ranks} ranks" if ranks > 1 else ""
        _print_line(
            f"{problem.model.name}: {_describe_cells(problem)} cells, {unknowns:,} unknowns"
        )
        _print_line(f"device: {problem.device.describe()}{on_ranks}")
        if problem.device.note:
            _print_line(f"        {problem.device.note}")
        _print_line(f"folder: {folder.path}")
        self._last_line_time = -LOG_SECONDS
        self._warnings = problem.warnings  # The run appends to this list as it goes.
        self._warnings_printed = 0

    def _print_new_warnings(self) -> None:
        for warning in self._warnings[self._warnings_printed :]:
            _print_line(f"Warning: {warning}")
        self._warnings_printed = len(self._warnings)

    def stepped(self, state: State, progress: float) -> None:
        self._print_new_warnings()
        if progress >= 1 or time.monotonic() - self._last_line_time >= LOG_SECONDS:
            self._last_line_time = time.monotonic()
            _print_line(f"{progress:4.0%}  {_status_line(state)}")


class ProgressBar(LogLines):
    """An observer for a terminal, which prints the same header and then redraws one bar."""

    def __init__(self) -> None:
        from rich import progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(compact=True),
            progress.TextColumn("left"),
            transient=True,
            refresh_per_second=BAR_REFRESHES_PER_SECOND,
        )
        self._task = self._bar.add_task("compiling kernels and solving", total=1.0)

    def started(self, problem: Problem, folder: RunFolder) -> None:
        super().started(problem, folder)
        self._bar.start()

    def stepped(self, state: State, progress: float) -> None:
        self._print_new_warnings()
        self._bar.update(self._task, completed=progress, description=_status_line(state))

    def stopped(self) -> None:
        self._bar.stop()


def choose_observer() -> Observer:
    """Return a progress bar for a single process on a terminal, and log lines otherwise."""
    # mpirun gives its ranks a terminal even when its own output goes to a file.
    ranks = launched_as()[1]
    return ProgressBar() if sys.stdout.isatty() and ranks == 1 else LogLines()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print left-aligned columns under an underlined header."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    underline = ["-" * width for width in widths]
    for row in (header, underline, *rows):
        padded = [f"{cell:<{width}}" for cell, width in zip(row, widths, strict=True)]
        _print_line("  ".join(padded).rstrip())


def print_result(result: Result) -> None:
    """Print a run's final diagnostics with their units, and then its summary."""
    _print_line("")
    units = result.summary.get("units", {})
    rows = [
        (name, f"{value:.7g} {units.get(name, '')}") for name, value in result.diagnostics.items()
    ]
    print_table(("diagnostic", "value"), rows)
    print_summary(result)


def print_summary(result: Result, folder_is_kept: bool = True) -> None:
    """Print what a run cost, its notes and warnings, and where its results are."""
    summary = result.summary
    solver = summary["solver"]
    _print_line(
        f"\nFinished in {summary['wall_seconds']:.1f} s: {summary['steps']} steps, "
        f"{solver['stokes_solves']} Stokes solves, {solver['stokes_iterations']} iterations."
    )
    for note in summary.get("notes", ()):
        _print_line(f"Note: {note}")
    for warning in summary["warnings"]:
        _print_line(f"Warning: {warning}")
    if folder_is_kept:
        picture = RunFolder(result.folder).picture
        see_picture = f"; see {picture}" if picture.exists() else ""
        _print_line(f"Results are in {result.folder}{see_picture}")
