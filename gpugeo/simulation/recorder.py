"""What a run writes as it goes, and picking a run up from it."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

from gpugeo.config.carried import has_particles
from gpugeo.postprocess.snapshots import (
    particle_snapshot,
    snapshot_of,
    surface_snapshot,
    topography_snapshot,
)
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.simulation.restart import binding
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import SolverTotals
from gpugeo.store.background import BackgroundWriter
from gpugeo.store.checkpoint import write_in_parts
from gpugeo.store.fields import FieldWriter, Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.table import Table


class Recorder:
    """`state` is the last one recorded: the `saved` one at first, or None if there is none."""

    def __init__(self, problem: Problem, folder: RunFolder, saved: dict[str, Any] | None) -> None:
        """Only reads, so that a refused resume changes nothing."""
        self.problem, self.folder, self.options = problem, folder, problem.model.output
        self._comm = problem.device.communicator
        self.state = State(**saved["state"]) if saved else None
        self._alongside: dict[str, Any] = {}
        """What went with that state, whatever an abandoned step has since done to the problem"""
        if saved:
            problem.flow.solver.preconditioner_state = saved["set_up"] and PreconditionerState(
                *saved["set_up"].values()
            )
            problem.flow.solver.totals = SolverTotals(**saved["totals"])
            problem.warnings.extend(saved["warnings"])
            problem.hooks.restore(saved.get("plugins", {}))
            problem.timers.seconds.update(saved.get("seconds", {}))
            self._note_problem()
        saved = saved or {"table": (0, 0), "snapshots": 0, "snapshot_step": -1, "wall_seconds": 0.0}
        self.earlier_seconds = saved["wall_seconds"]
        self._checkpointed = self.state.time if self.state else 0.0, self.earlier_seconds
        self._snapshot_step = saved["snapshot_step"]
        self._snapshots, self.writer = (
            saved["snapshots"],
            BackgroundWriter(inline=self._comm.size > 1),
        )
        self._table: Table | None = None
        self._comm.on_root(lambda: self._open_table(saved["table"]))
        kinds = {folder.fields: snapshot_of}
        if has_particles(problem.model) and problem.carriers.options.save:
            kinds[folder.particles] = particle_snapshot
        if problem.model.surfaces:
            kinds[folder.surfaces] = surface_snapshot
        if problem.model.free_surface:
            kinds[folder.topography] = topography_snapshot
        self._stores = [
            (FieldWriter(path, saved["snapshots"], self._comm), kind)
            for path, kind in kinds.items()
        ]

    def _open_table(self, mark: Any) -> None:
        """Only rank 0 keeps the table."""
        self._table = Table(self.folder.diagnostics, mark)

    def rewind(self) -> None:
        """Drop what was written after the checkpoint: it is about to be computed again."""
        if self._table:
            self._table.cut()
            for store, _ in self._stores:
                store.cut()

    def record(self, state: State, last: bool) -> None:
        before = self.state
        self.writer.check()
        if self._table:
            self._table.append({"step": state.step, "time": state.time, **state.diagnostics})
        self.state = state
        self._note_problem()
        if last or self._snapshot_due(before, state):
            self.snapshot()

    def _note_problem(self) -> None:
        problem, solver = self.problem, self.problem.flow.solver
        self._alongside = {
            "mesh": problem.mesh.stored(),
            "node_keys": problem.space.keys,
            "set_up": solver.preconditioner_state
            and dict(
                zip(
                    ("viscosity", "fallback", "spring", "filled"),
                    vars(solver.preconditioner_state).values(),
                    strict=True,
                )
            ),
            "totals": asdict(solver.totals),
            "warnings": list(problem.warnings),
            "plugins": problem.hooks.save(),
        }

    def _snapshot_due(self, before: State | None, state: State) -> bool:
        every, interval = self.options.every, self.options.interval
        if self.problem.model.time.mode == "steady":
            return False
        if before is None or (every and state.step % every == 0):
            return True
        return bool(interval) and _multiples(state.time, interval) > _multiples(
            before.time, interval
        )

    def snapshot(self) -> None:
        assert self.state is not None
        if self.state.step != self._snapshot_step:
            self.problem.hooks.call("before_output", **self.state.progress)
            self._alongside = self._alongside | {"plugins": self.problem.hooks.save()}
            taken = [(store, kind(self.problem, self.state)) for store, kind in self._stores]
            self.writer.submit(partial(_append, taken, self.problem.device.fetcher()))
            self._snapshot_step, self._snapshots = self.state.step, self._snapshots + 1

    def checkpoint_due(self, wall_seconds: float) -> bool:
        options, state, (time, seconds) = self.options, self.state, self._checkpointed
        assert state is not None
        every, interval = options.checkpoint_every, options.checkpoint_interval
        if state.step == 0 or (every and state.step % every == 0):
            return True
        if interval and _multiples(state.time, interval) > _multiples(time, interval):
            return True
        patience = options.checkpoint_seconds
        return bool(patience and any(self._comm.gather(wall_seconds - seconds >= patience)))

    def checkpoint(self, wall_seconds: float) -> None:
        """Of the last recorded state."""
        if self.state is None:
            return
        self._checkpointed = self.state.time, wall_seconds
        tree = {
            "binding": binding(self.problem.model),
            "state": vars(self.state),
            **self._alongside,
            "table": self._comm.on_root(lambda: self._table and self._table.mark()),
            "snapshots": self._snapshots,
            "snapshot_step": self._snapshot_step,
            "wall_seconds": wall_seconds,
            "seconds": dict(self.problem.timers.seconds),
        }
        fetch = self.problem.device.fetcher()
        self.writer.submit(lambda: write_in_parts(self.folder.checkpoint, tree, fetch, self._comm))


def _append(taken: list[tuple[FieldWriter, Snapshot]], fetch: Any) -> None:
    for store, snapshot in taken:
        store.append(snapshot.on_host(fetch))


def _multiples(time: float, interval: Any) -> int:
    return math.floor(min(time / interval + 1e-9, 1e300))
