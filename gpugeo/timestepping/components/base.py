"""The interface of a step component."""

from collections.abc import Mapping
from typing import Any

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.materials.state import MaterialState
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.time_step import TimeStep


class StepComponent:
    """One feature's part in time stepping. It overrides the phases in which it has work.

    A component keeps nothing that changes. Its state is a frozen dataclass, its record, whose
    fields declare where they live; checkpoints, restart and adaptation then need no more of it.
    """

    record_type: type | None = None
    moves_materials = False
    """Whether it advects anything, so that steps must be short and the flow is rough in time"""
    solves_energy = False
    """Whether it solves the energy equation"""
    estimates_error = False
    """Whether it steps the temperature to second order, so that its error can be estimated"""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    # The start of a run.

    def start(self, temperature: Array | None) -> Any:
        """Return the component's first record, or None if it has no state."""
        return self.record_type() if self.record_type else None

    def initial_rhs(self, rhs: RightHandSide) -> RightHandSide:
        """Return the right-hand side of the first flow, with the component's own terms."""
        return rhs

    # The phases of a step, in order.

    def predict(self, step: TimeStep) -> None:
        """Set what the step assumes before anything moves, such as a wall's temperature."""

    def advect(self, step: TimeStep) -> None:
        """Move the component's particles, fields or markers to the end of the step."""

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        """Return `state` with the component's record projected to the quadrature points."""
        return state

    def solve_energy(self, step: TimeStep) -> None:
        """Find or correct the new temperature."""

    def before_solve(self, step: TimeStep) -> None:
        """Add the component's terms to `step.rhs`."""

    def after_solve(self, step: TimeStep) -> None:
        """Bring the component's record up to date with the new flow."""

    def correct(self, step: TimeStep) -> None:
        """Move on by `step.correction`. Only a step with an implicit motion has this phase."""

    def check(self, step: TimeStep, diagnostics: Mapping[str, float]) -> None:
        """Warn or raise if a step that has been accepted breaks what must hold."""

    # What the control of the step asks.

    def diffusivity(self, state: State) -> float:
        """Return the diffusivity of the component's field, or 0 if nothing diffuses."""
        return 0.0

    def relaxation_rate(self, state: State) -> float:
        """Return a rate that the next step should resolve, beside that of crossing a cell."""
        return 0.0

    def has_added_noise(self, step: TimeStep) -> bool:
        """Return whether the error estimate holds a change that no shorter step would lessen."""
        return False

    # A change of mesh.

    def transfer(self, record: Any, old: State, change: MeshChange) -> Any:
        """Return the component's `record`, already moved field by field, as the new mesh needs."""
        return record
