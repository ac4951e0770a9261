"""What a run writes as it goes, and picking a run up from it."""

import math
from dataclasses import asdict
from typing import Any

from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.config.tree import build, leaves, storable
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.snapshots import snapshot_of
from gpugeo.simulation.state import State
from gpugeo.solvers.stokes import SetUp, Totals
from gpugeo.store.background import BackgroundWriter
from gpugeo.store.checkpoint import read_checkpoint, write_checkpoint
from gpugeo.store.fields import FieldWriter
from gpugeo.store.folder import RunFolder
from gpugeo.store.table import Table


def binding(model: Model) -> dict[str, Any]:
    """The part of a model on which a checkpoint's state, and the output's layout, depend."""
    tree = {name: storable(getattr(model, name)) for name in PHYSICAL_SECTIONS}
    adapt = model.adapt and {
        "method": model.adapt.method,
        "criteria": ["jump"] * bool(model.adapt.criteria),
    }
    return tree | {"time": {"mode": model.time.mode}, "adapt": adapt}


def check_binding(bound: dict[str, Any], model: Model) -> None:
    """Both sides get today's defaults, so that a later release can add keys."""
    stored, wanted = (
        {path: value for path, value, _ in leaves(storable(build(Model, tree, draft=True)))}
        for tree in (bound, binding(model))
    )
    for key in (key for key in stored | wanted if stored.get(key) != wanted.get(key)):
        raise InputError(
            f"the run was made with {stored.get(key)!r}, and its checkpoint cannot honour "
            f"{wanted.get(key)!r}. Start a new run, or change only time, adapt, solver, output, "
            "device and threads.",
            key,
        )


def read_saved(folder: RunFolder, model: Model, device: Device) -> dict[str, Any] | None:
    """The folder's checkpoint, if it has one."""
    if not folder.checkpoint.exists():
        return None
    saved = read_checkpoint(folder.checkpoint, device.asarray)
    check_binding(saved["binding"], model)
    return saved


class Recorder:
    """`state` is the last one recorded: the `saved` one at first, or None if there is none."""

    def __init__(self, problem: Problem, folder: RunFolder, saved: dict[str, Any] | None) -> None:
        """Only reads, so that a refused resume changes nothing."""
        self.problem, self.folder, self.options = problem, folder, problem.model.output
        self.state = State(**saved["state"]) if saved else None
        self._alongside: dict[str, Any] = {}
        """What went with that state, whatever an abandoned step has since done to the problem"""
        if saved:
            self._alongside = {
                name: saved[name] for name in ("mesh", "set_up", "totals", "warnings")
            }
            problem.flow.solver.set_up = SetUp(**saved["set_up"])
            problem.flow.solver.totals = Totals(**saved["totals"])
            problem.warnings = list(saved["warnings"])
        saved = saved or {"table": (0, 0), "snapshots": 0, "snapshot_step": -1, "wall_seconds": 0.0}
        self.earlier_seconds = saved["wall_seconds"]
        self._snapshot_step = saved["snapshot_step"]
        self._snapshots, self.writer = saved["snapshots"], BackgroundWriter()
        self._table = Table(folder.diagnostics, saved["table"])
        self._fields = FieldWriter(folder.fields, saved["snapshots"])

    def rewind(self) -> None:
        """Drop what was written after the checkpoint: it is about to be computed again."""
        self._table.cut()
        self._fields.cut()

    def record(self, state: State, last: bool) -> None:
        before = self.state
        self.writer.check()
        self._table.append({"step": state.step, "time": state.time, **state.diagnostics})
        solver = self.problem.flow.solver
        self.state = state
        self._alongside = {
            "mesh": self.problem.mesh.stored(),
            "set_up": vars(solver.set_up),
            "totals": asdict(solver.totals),
            "warnings": list(self.problem.warnings),
        }
        if last or self._snapshot_due(before, state):
            self.snapshot()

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
            snapshot, fetch = snapshot_of(self.problem, self.state), self.problem.device.fetcher()
            self.writer.submit(lambda: self._fields.append(snapshot.on_host(fetch)))
            self._snapshot_step, self._snapshots = self.state.step, self._snapshots + 1

    def checkpoint(self, wall_seconds: float) -> None:
        """Of the last recorded state."""
        if self.state is None:
            return
        tree = {
            "binding": binding(self.problem.model),
            "state": vars(self.state),
            **self._alongside,
            "table": self._table.mark(),
            "snapshots": self._snapshots,
            "snapshot_step": self._snapshot_step,
            "wall_seconds": wall_seconds,
        }
        fetch = self.problem.device.fetcher()
        self.writer.submit(lambda: write_checkpoint(self.folder.checkpoint, tree, fetch))


def _multiples(time: float, interval: Any) -> int:
    return math.floor(min(time / interval + 1e-9, 1e300))
