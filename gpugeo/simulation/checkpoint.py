"""What a checkpoint holds, and its conversion to and from the tree that is stored.

The tree's keys are those of format version 1, and never change.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gpugeo.device import Array, Device
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.problem.state import Records, State
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import SolverTotals
from gpugeo.store.state_layout import Layout, Lives, layouts

Tree = dict[str, Any]
FieldReader = Callable[[Lives, tuple[str, ...]], Any]
"""Gives this rank's value for a path of keys in a stored state, whose field lives as it says"""

_GROUPS = ("memory", "matter", "carried")
_RETIRED_KEYS = {"matter": ("lead", "anchor", "skin")}
"""Earlier releases stored these, which no step reads"""


@dataclass(frozen=True)
class ProblemState:
    """What a problem has gathered on the way to a state, beside its mesh."""

    preconditioner: PreconditionerState | None
    totals: SolverTotals
    warnings: list[str]
    plugins: dict[str, str]
    """Each plug-in's state, as JSON"""


@dataclass(frozen=True)
class OutputProgress:
    """How much of the output a checkpoint vouches for."""

    table: tuple[int, int] = (0, 0)
    """The length and checksum of `diagnostics.csv`"""
    snapshots: int = 0
    snapshot_step: int = -1
    """The step of the last snapshot"""
    wall_seconds: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """One rank's share of all that a run needs to go on."""

    state: State
    problem: ProblemState
    output: OutputProgress
    seconds: dict[str, float]
    """The wall time so far, by kind of work"""

    def to_tree(self, binding: Tree, mesh: Tree, node_keys: Array, device: Device) -> Tree:
        """Return the tree to store, with the model's binding and the mesh that the state is on."""
        problem = self.problem
        return {
            "binding": binding,
            "state": _state_to_tree(self.state, device),
            "mesh": mesh,
            "node_keys": node_keys,
            "set_up": problem.preconditioner and _preconditioner_to_tree(problem.preconditioner),
            "totals": asdict(problem.totals),
            "warnings": problem.warnings,
            "plugins": problem.plugins,
            **asdict(self.output),
            "seconds": self.seconds,
        }

    @classmethod
    def from_tree(
        cls, tree: Tree, record_types: Sequence[type], read: FieldReader, device: Device
    ) -> "Checkpoint":
        """Return the checkpoint in `tree`, with the fields of its state as `read` gives them."""
        stored = tree["state"]
        state = State(
            step=stored["step"],
            time=stored["time"],
            temperature=read(Lives.AT_NODES, ("temperature",)),
            flow=read(Lives.IN_FLOW_VECTOR, ("flow",)),
            diagnostics=stored["diagnostics"],
            records=Records(*(_read_record(kind, stored, read, device) for kind in record_types)),
        )
        preconditioner = _read_preconditioner(tree["set_up"]) if tree["set_up"] else None
        totals = SolverTotals(**tree["totals"])
        problem = ProblemState(preconditioner, totals, tree["warnings"], tree["plugins"])
        length, checksum = tree["table"]
        output = OutputProgress(
            (length, checksum), tree["snapshots"], tree["snapshot_step"], tree["wall_seconds"]
        )
        return cls(state, problem, output, tree["seconds"])


def _preconditioner_to_tree(state: PreconditionerState) -> Tree:
    coefficients = state.coefficients
    return {
        "viscosity": coefficients.viscosity,
        "fallback": state.fallback,
        "spring": coefficients.damping if coefficients.drag is None else coefficients.drag,
        "filled": state.pressure_fraction,
        "laminate": coefficients.laminate,
        "surface_damping": coefficients.surface_damping,
        "is_drag": coefficients.drag is not None,
    }


def _read_preconditioner(tree: Tree) -> PreconditionerState:
    # In the first release, only a free surface had a damping that was no drag.
    is_drag = tree.get("is_drag", tree["filled"] is None)
    coefficients = ViscousCoefficients(
        viscosity=tree["viscosity"],
        laminate=tree.get("laminate"),
        damping=None if is_drag else tree["spring"],
        surface_damping=tree.get("surface_damping"),
        drag=tree["spring"] if is_drag else None,
    )
    return PreconditionerState(coefficients, tree["fallback"], tree["filled"])


def _group_and_key(layout: Layout) -> tuple[str, str]:
    group, _, key = layout.key.partition(".")
    return group, key


def _state_to_tree(state: State, device: Device) -> Tree:
    tree: Tree = {
        "step": state.step,
        "time": state.time,
        "temperature": state.temperature,
        "flow": state.flow,
        "diagnostics": state.diagnostics,
        **{group: {} for group in _GROUPS},
    }
    for record in state.records:
        for name, layout in layouts(record):
            value = getattr(record, name)
            if value is None:
                continue
            group, key = _group_and_key(layout)
            value = layout.codec.encode(value, device) if layout.codec else value
            tree.setdefault(group, {}).update(value if key == "*" else {key: value})
    return tree


def _read_record(kind: type, stored: Tree, read: FieldReader, device: Device) -> Any:
    """Return the record of this type. A field that is missing, or None, takes its default."""
    declared = {layout.key for _, layout in layouts(kind)}
    values = {}
    for name, layout in layouts(kind):
        group, key = _group_and_key(layout)
        present = stored.get(group, {})
        value = None
        if key == "*":
            others = [own for own in present if f"{group}.{own}" not in declared]
            others = [own for own in others if own not in _RETIRED_KEYS.get(group, ())]
            value = {own: read(layout.lives, (group, own)) for own in others}
        elif key in present:
            value = read(layout.lives, (group, key))
        if value is not None:
            values[name] = layout.codec.decode(value, device) if layout.codec else value
    return kind(**values)
