"""The block-triangular preconditioner of the Stokes system, with a V-cycle for the velocity."""

import math
from typing import Any

from gpugeo.device import Array, Precision
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.solvers.coarsest import MAX_DENSE_UNKNOWNS
from gpugeo.solvers.multigrid import Multigrid, MultigridSettings
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.schur_darcy import SchurDarcy
from gpugeo.solvers.smoother import ChebyshevStep, chebyshev_steps

MASS_WEIGHT = 1.4
"""The weight of M^-1 in S^-1. The Schur complement lies between M / 2 and M times the inf-sup
constant."""
CELL_VARIATION_ROOT = 4
"""M sees only this root of the viscosity's variation within a cell. With all of it, jumps inside
cells take up to three times the iterations."""

FINE_DEGREE = 2
"""The Chebyshev degree on the Q2 level, for square cells. The Schur complement sets the count of
iterations, so more smoothing on any level saves under a tenth of them."""
LINEAR_DEGREE = 1
"""The degree on the first Q1 level."""
COARSE_DEGREE = 3
"""The degree on the levels below."""
MILD_ASPECT_RATIO = 1.3
"""Beyond this aspect ratio of the cells, the degrees grow in proportion to it."""
MAX_DEGREE_FACTOR = 12.0
"""The degrees grow by at most this factor."""
SMOOTHING_RANGE_FACTOR = 1.2
"""A smoother of degree n damps the eigenvalues down to lambda_max / (1 + this * n^2)."""

COARSEST_SIZE_FACTOR = 8
"""The coarsest level may have this times the cube root of the system's unknowns. Inverting it
then costs about as much as a few V-cycles."""
MIN_COARSEST_UNKNOWNS = 100
"""A level with at most this many unknowns is inverted, however small the system."""


def smoothing_steps(aspect_ratio: float, degree: int) -> list[ChebyshevStep]:
    """Return a smoother that has `degree` on square cells, and a higher one on stretched cells.

    Stretched cells widen the range of eigenvalues to damp by their aspect ratio squared.
    """
    degree_factor = min(max(aspect_ratio / MILD_ASPECT_RATIO, 1.0), MAX_DEGREE_FACTOR)
    degree = round(degree * degree_factor)
    return chebyshev_steps(degree, 1 + SMOOTHING_RANGE_FACTOR * degree**2)


def velocity_settings(operator: StokesOperator) -> MultigridSettings:
    """Return the settings of the V-cycle for the viscous block of `operator`."""
    aspect_ratio = operator.space.geometry.aspect_ratio
    affordable = COARSEST_SIZE_FACTOR * math.cbrt(operator.total_size)
    return MultigridSettings(
        fine_steps=smoothing_steps(aspect_ratio, FINE_DEGREE),
        linear_steps=smoothing_steps(aspect_ratio, LINEAR_DEGREE),
        coarse_steps=smoothing_steps(aspect_ratio, COARSE_DEGREE),
        coarsest_unknowns=int(min(max(MIN_COARSEST_UNKNOWNS, affordable), MAX_DENSE_UNKNOWNS)),
    )


def mass_matrix_viscosity(viscosity: Array, xp: Any) -> Array:
    """Return g (viscosity / g)^(1/4), (cells, points), where g is each cell's geometric mean.

    A quadratic velocity cannot flow through a cell's softest points alone, though they would
    dominate its pressure mass matrix.
    """
    logs = xp.log(viscosity)
    logs += (CELL_VARIATION_ROOT - 1) * logs.mean(axis=1, keepdims=True)
    logs /= CELL_VARIATION_ROOT
    return xp.exp(logs, out=logs)


class StokesMultigrid:
    """Solves [A B^T; 0 -S] z = r roughly, S standing in for the Schur complement B A^-1 B^T.

    A^-1 is one V-cycle. S^-1 is the inverse of the pressure mass matrix M, weighted by
    1 / viscosity, plus the correction of `SchurDarcy`.
    """

    def __init__(
        self, operator: StokesOperator, null_space: NullSpace, precision: Precision
    ) -> None:
        space = operator.space
        form = operator.viscous.form
        self.operator = operator
        self.correction = space.device.zeros(operator.size, precision)
        velocity = self.correction[: operator.velocities]
        settings = velocity_settings(operator)
        self.multigrid = Multigrid(
            space, form, null_space.constraints, velocity, settings, null_space.pin
        )
        self._pressure_mass = PressureMass(space)
        self._darcy = SchurDarcy(space, self.multigrid, null_space.is_open_node, form.drag)
        self._pressure_fraction: Array | None = None
        """A copy of the state's that stays in place, as recorded kernels need"""
        self.recordable = self.multigrid.coarsest.is_dense

    def update(self, state: PreconditionerState) -> None:
        """Rebuild the V-cycle and both parts of S^-1 from `state`."""
        xp = self.operator.device.xp
        self.multigrid.update(state.coefficients.fields(self.operator.space))
        self._pressure_mass.set_viscosity(mass_matrix_viscosity(state.viscosity, xp))
        self._darcy.update(state.viscosity)
        if state.pressure_fraction is not None:
            if self._pressure_fraction is None:
                self._pressure_fraction = self.operator.device.empty(len(state.pressure_fraction))
            self._pressure_fraction[...] = state.pressure_fraction

    def apply(self, residual: Array) -> None:
        """Set `correction` to the solution (u, p) for the right-hand side `residual` = (f, h)."""
        velocities = self.operator.velocities
        continuity_residual = residual[velocities:]
        pressure = self.correction[velocities:]

        # p = -S^-1 h, and 0 in cells without rock.
        self._pressure_mass.solve(continuity_residual, pressure, -MASS_WEIGHT)
        self._darcy.subtract(continuity_residual, pressure)
        if self._pressure_fraction is not None:
            self._pressure_mass.clear_void(self._pressure_fraction, pressure)

        # u = A^-1 (f - B^T p). The V-cycle's solution is a view of `correction`.
        self.multigrid.finest.set_residual(residual)
        self.operator.add_pressure_force(pressure, self.multigrid.residual, -1.0)
        self.multigrid.cycle()
