"""The block-triangular preconditioner of the Stokes system, with a V-cycle for the velocity."""

import math
from typing import Any

from gpugeo.device import Array, Precision
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.solvers.coarsest import LARGEST_DENSE
from gpugeo.solvers.multigrid import Multigrid, Recipe
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.schur_darcy import SchurDarcy
from gpugeo.solvers.smoother import Steps, chebyshev_steps

MASS_WEIGHT = 1.4
"""The Schur complement lies between M / 2 and M times the inf-sup constant."""


def smoothing(aspect_ratio: float, degree: int) -> Steps:
    """Stretched cells widen the range to damp by their aspect ratio squared."""
    stretch = min(max(aspect_ratio / 1.3, 1.0), 12.0)
    degree = round(degree * stretch)
    return chebyshev_steps(degree, 1 + 1.2 * degree**2)


def evened(viscosity: Array, xp: Any) -> Array:
    """(cells, points), with only the fourth root of its variation within each cell.

    A quadratic velocity cannot flow through a cell's softest points alone, though they would
    dominate its mass matrix.
    """
    logs = xp.log(viscosity)
    logs += 3 * logs.mean(axis=1, keepdims=True)
    logs /= 4
    return xp.exp(logs, out=logs)


class StokesMultigrid:
    """Solves [A B^T; 0 -S] z = r roughly, S standing in for the Schur complement B A^-1 B^T."""

    def __init__(
        self, operator: StokesOperator, null_space: NullSpace, precision: Precision
    ) -> None:
        self.operator, space = operator, operator.space
        self.correction = space.device.zeros(operator.size, precision)
        # Inverting the coarsest level should cost about as much as a few V-cycles.
        coarsest = min(max(100, 8 * math.cbrt(operator.total_size)), LARGEST_DENSE)
        # The Schur complement sets the count of iterations: more smoothing saves under a tenth.
        fine, linear, coarse = (
            smoothing(space.geometry.aspect_ratio, degree) for degree in (2, 1, 3)
        )
        recipe = Recipe(fine, linear, coarse, int(coarsest))
        velocity = self.correction[: operator.velocities]
        form = operator.viscous.form
        self.multigrid = Multigrid(
            space, form, null_space.constraints, velocity, recipe, null_space.pin
        )
        self.mass = PressureMass(space)
        self.long_waves = SchurDarcy(space, self.multigrid, null_space.leaky, form.drag)
        self._rock_fraction = space.device.zeros(space.mesh.cells * (form.spring and not form.drag))
        self.recordable = self.multigrid.coarsest.recordable

    def update(self, preconditioner_state: PreconditionerState) -> None:
        self.multigrid.update(preconditioner_state.coefficients)
        self.mass.set_viscosity(evened(preconditioner_state.viscosity, self.operator.device.xp))
        self.long_waves.update(preconditioner_state.viscosity)
        if preconditioner_state.rock_fraction is not None:
            self._rock_fraction[...] = preconditioner_state.rock_fraction

    def apply(self, residual: Array) -> None:
        split = self.operator.velocities
        pressure = self.correction[split:]
        self.mass.solve(residual[split:], pressure, -MASS_WEIGHT)
        self.long_waves.subtract(residual[split:], pressure)
        if self._rock_fraction.size:
            self.mass.clear_void(self._rock_fraction, pressure)
        self.multigrid.finest.load(residual)
        self.operator.add_pressure_force(pressure, self.multigrid.residual, -1.0)
        self.multigrid.cycle()
