"""The interface of a step component."""

from typing import Any

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.materials.state import MaterialState
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.timestepping.time_step import TimeStep


class StepComponent:
    """One feature's part in time stepping. It overrides the phases in which it has work.

    A component keeps nothing that changes. Its state is a frozen dataclass, its record, whose
    fields declare where they live; checkpoints, restart and adaptation then need no more of it.
    """

    record_type: type | None = None
    moves_materials = False
    """Whether it advects anything, so that steps must be short and the flow is rough in time"""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    # The start of a run.

    def start(self, temperature: Array | None) -> Any:
        """Return its first record, or None if it has no state."""
        return self.record_type() if self.record_type else None

    def initial_rhs(self, rhs: RightHandSide) -> RightHandSide:
        """Return the right-hand side of the first flow, with any term of its own."""
        return rhs

    # The phases of a step, in order.

    def predict(self, step: TimeStep) -> None:
        """Say what the step should assume, before anything moves."""

    def advect(self, step: TimeStep) -> None:
        """Move what it carries to the end of the step."""

    def add_materials(self, state: MaterialState, records: Records, dt: float) -> MaterialState:
        """Return `state` with what it has brought to the quadrature points."""
        return state

    def solve_energy(self, step: TimeStep) -> None:
        """Do its part in finding the new temperature."""

    def before_solve(self, step: TimeStep) -> None:
        """Add its terms to `step.rhs`."""

    def after_solve(self, step: TimeStep) -> None:
        """Bring its record up to date with the new flow."""

    # Between steps.

    def relaxation_rate(self, state: State) -> float:
        """Return a rate that the next step should resolve, beside that of crossing a cell."""
        return 0.0

    def transfer(self, record: Any, old: State, change: MeshChange) -> Any:
        """Return its record on a new mesh, given as it was moved there field by field."""
        return record
