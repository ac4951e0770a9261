"""What inertia, rotation and compression add to the Stokes operator.

    inertia (du/dt + u . grad u) + rotation x u = the forces,    div(reference density u) = 0

The preconditioner sees only a drag on the velocity, which stands in for all of the left side.
"""

import math
from dataclasses import replace

from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.equations.stokes.assembly import RhsAssembler
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.solvers.preconditioner_state import DRIFT
from gpugeo.solvers.stokes import StokesSolver

MATCHED_WAVENUMBER = 6.0
"""Times the domain's height: the drag matches advection for a wave about as long as that height."""
VISCOUS_DRAG = 10.0
"""About pi^2: viscosity alone damps the longest wave as a drag of this viscosity / height^2."""


def has_momentum_terms(model: Model) -> bool:
    """Return whether the operator has inertia, rotation or compression."""
    return bool(model.flow.inertia or any(model.flow.spin) or model.flow.approximated.compressible)


def with_momentum_history(
    assembler: RhsAssembler,
    rhs: RightHandSide,
    inertia: float,
    mass_coefficient: float,
    history: Array,
    advecting_velocity: Array,
) -> RightHandSide:
    """Return `rhs` for Du/Dt = mass_coefficient u + advecting_velocity . grad u - history.

    Both arrays are (nodes, dim).
    """
    rhs = assembler.add_force(rhs, inertia * rhs.materials.model.space.values(history))
    return replace(rhs, mass_coefficient=mass_coefficient, advecting_velocity=advecting_velocity)


class MomentumCoefficients:
    """Sets the solver's coefficients where the operator has these further terms."""

    def __init__(self, model: Model, solver: StokesSolver, reference: ReferenceState) -> None:
        self._solver = solver
        self._space = solver.space
        self._device = solver.device
        self._inertia = model.flow.inertia
        self._reference = reference
        pressure_buoyancy = float(model.flow.approximated.kind == "ala")
        solver.extend(MomentumTerms(self._space, pressure_buoyancy, model.flow.spin))

    def _drag(self, wanted: float, viscosity: Array) -> tuple[float, Array]:
        """Return the drag as a number and as (cells, points).

        The preconditioner's own is kept while it is near enough, which spares a new set-up.
        """
        state = self._solver.preconditioner_state
        if state is not None and state.coefficients.drag is not None:
            present = self._device.largest(state.coefficients.drag)
            least_viscosity = self._device.extremes(viscosity)[0]
            viscous = VISCOUS_DRAG * least_viscosity / self._space.mesh.roots.height**2
            if 1 / DRIFT < (wanted + viscous) / (present + viscous) < DRIFT:
                return present, state.coefficients.drag
        return wanted, self._device.xp.full(self._space.point_shape, wanted)

    def set(
        self,
        coefficients: ViscousCoefficients,
        mass_coefficient: float,
        advecting_velocity: Array | None,
    ) -> None:
        """Prepare the solver for Du/Dt as in `with_momentum_history`."""
        viscosity = coefficients.viscosity
        mass = self._inertia * mass_coefficient
        momentum = None
        drag = 0.0
        if self._inertia:
            rms_momentum = 0.0
            if advecting_velocity is not None:
                momentum = self._inertia * self._space.values(advecting_velocity)
                rms_momentum = math.sqrt(self._space.mean((momentum * momentum).sum(axis=0)))
            advective = MATCHED_WAVENUMBER * rms_momentum / self._space.mesh.roots.height
            drag, at_points = self._drag(max(mass, advective), viscosity)
            coefficients = replace(coefficients, drag=at_points)
        self._solver.set_coefficients(coefficients)
        # The deviatoric stress is 2 eta (e - div u / 3).
        bulk = -2 / 3 * viscosity if self._reference.compressible else 0.0
        self._solver.set_terms(mass - drag, bulk, momentum, self._reference.log_density_gradient)
