"""What a run writes as it goes: its diagnostics, its snapshots and its checkpoints."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpugeo.config.advection import has_particles
from gpugeo.postprocess.marker_snapshots import (
    particle_snapshot,
    surface_snapshot,
    topography_snapshot,
)
from gpugeo.postprocess.snapshots import field_snapshot
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.simulation.binding import binding
from gpugeo.simulation.checkpoint import Checkpoint, OutputProgress, ProblemState
from gpugeo.store.background import BackgroundWriter
from gpugeo.store.checkpoint import write_in_parts
from gpugeo.store.fields import FieldWriter, Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.table import Table

SnapshotMaker = Callable[[Problem, State], Snapshot]
INTERVAL_SLACK = 1e-9
"""In intervals: a time this far short of a multiple, by rounding, has reached it."""


def _snapshot_makers(problem: Problem, folder: RunFolder) -> dict[Path, SnapshotMaker]:
    """Return the stores that a model writes, each with the function that makes its snapshots."""
    model = problem.model
    makers: dict[Path, SnapshotMaker] = {folder.fields: field_snapshot}
    if has_particles(model) and problem.particle_transport.options.save:
        makers[folder.particles] = particle_snapshot
    if model.surfaces:
        makers[folder.surfaces] = surface_snapshot
    if model.free_surface:
        makers[folder.topography] = topography_snapshot
    return makers


class Recorder:
    """Writes a run's output. Making one only reads, so that a refused resume changes nothing."""

    def __init__(self, problem: Problem, folder: RunFolder, checkpoint: Checkpoint | None) -> None:
        self.problem = problem
        self.folder = folder
        self.options = problem.model.output
        self._comm = problem.device.communicator
        self.state = checkpoint.state if checkpoint else None
        """The last state that was recorded"""
        progress = OutputProgress()
        if checkpoint:
            progress = checkpoint.output
            self._restore_problem(checkpoint)
            self._remember_problem()
        self.earlier_seconds = progress.wall_seconds
        self._checkpoint_time = self.state.time if self.state else 0.0
        self._checkpoint_seconds = progress.wall_seconds
        self._snapshot_step = progress.snapshot_step
        self._snapshots = progress.snapshots
        self.writer = BackgroundWriter(inline=self._comm.size > 1)
        self._table: Table | None = None
        """Only rank 0 keeps the table."""
        self._comm.on_root(lambda: self._open_table(progress.table))
        self._stores = [
            (FieldWriter(path, progress.snapshots, self._comm), make_snapshot)
            for path, make_snapshot in _snapshot_makers(problem, folder).items()
        ]

    def _restore_problem(self, checkpoint: Checkpoint) -> None:
        problem = self.problem
        problem.stokes.solver.preconditioner_state = checkpoint.problem.preconditioner
        problem.stokes.solver.totals = checkpoint.problem.totals
        for warning in checkpoint.problem.warnings:
            problem.warn(warning)
        problem.hooks.restore(checkpoint.problem.plugins)
        problem.timers.seconds.update(checkpoint.seconds)

    def _remember_problem(self) -> None:
        """Keep what goes with the last state, which an abandoned step may then change."""
        problem = self.problem
        solver = problem.stokes.solver
        self._mesh = problem.mesh.checkpoint_data()
        self._node_keys = problem.space.keys
        self._problem_state = ProblemState(
            solver.preconditioner_state, solver.totals, list(problem.warnings), problem.hooks.save()
        )

    def _open_table(self, mark: tuple[int, int]) -> None:
        self._table = Table(self.folder.diagnostics, mark)

    def rewind(self) -> None:
        """Drop what was written after the checkpoint: it is about to be computed again."""
        if self._table:
            self._table.truncate()
            for store, _ in self._stores:
                store.truncate()

    def record(self, state: State, is_last: bool) -> None:
        """Write a state's row of diagnostics, and its snapshot if one is due."""
        previous = self.state
        self.writer.check()
        if self._table:
            self._table.append({"step": state.step, "time": state.time, **state.diagnostics})
        self.state = state
        self._remember_problem()
        if is_last or self._is_snapshot_due(previous, state):
            self.snapshot()

    def _is_snapshot_due(self, previous: State | None, state: State) -> bool:
        if self.problem.model.time.mode == "steady":
            return False
        every = self.options.every
        if previous is None or (every and state.step % every == 0):
            return True
        return _passes_a_multiple(previous.time, state.time, self.options.interval)

    def snapshot(self) -> None:
        """Save the fields of the last recorded state, unless they are saved already."""
        state = self.state
        assert state is not None
        if state.step == self._snapshot_step:
            return
        problem = self.problem
        problem.hooks.call("before_output", **state.progress)
        self._problem_state = replace(self._problem_state, plugins=problem.hooks.save())
        snapshots = [
            (store, make_snapshot(problem, state)) for store, make_snapshot in self._stores
        ]
        self.writer.submit(partial(_append, snapshots, problem.device.fetcher()))
        self._snapshot_step = state.step
        self._snapshots += 1

    def is_checkpoint_due(self, wall_seconds: float) -> bool:
        options = self.options
        state = self.state
        assert state is not None
        every = options.checkpoint_every
        if state.step == 0 or (every and state.step % every == 0):
            return True
        if _passes_a_multiple(self._checkpoint_time, state.time, options.checkpoint_interval):
            return True
        if not options.checkpoint_seconds:
            return False
        is_overdue = wall_seconds - self._checkpoint_seconds >= options.checkpoint_seconds
        return any(self._comm.gather(is_overdue))

    def checkpoint(self, wall_seconds: float) -> None:
        """Write a checkpoint of the last recorded state."""
        if self.state is None:
            return
        problem = self.problem
        self._checkpoint_time = self.state.time
        self._checkpoint_seconds = wall_seconds
        table_mark = self._comm.on_root(lambda: self._table.mark() if self._table else (0, 0))
        progress = OutputProgress(table_mark, self._snapshots, self._snapshot_step, wall_seconds)
        checkpoint = Checkpoint(
            self.state, self._problem_state, progress, dict(problem.timers.seconds)
        )
        tree = checkpoint.to_tree(
            binding(problem.model), self._mesh, self._node_keys, problem.device
        )
        fetch = problem.device.fetcher()
        self.writer.submit(lambda: write_in_parts(self.folder.checkpoint, tree, fetch, self._comm))


def _append(snapshots: list[tuple[FieldWriter, Snapshot]], fetch: Any) -> None:
    for store, snapshot in snapshots:
        store.append(snapshot.on_host(fetch))


def _passes_a_multiple(start: float, end: float, interval: float | None) -> bool:
    """Return whether a multiple of `interval`, if there is one, lies after `start` and by `end`."""
    if not interval:
        return False

    def multiples(time: float) -> int:
        return math.floor(min(time / interval + INTERVAL_SLACK, 1e300))

    return multiples(end) > multiples(start)
