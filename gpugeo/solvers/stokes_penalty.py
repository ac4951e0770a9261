"""The Q1-P0 penalty element of DOUAR and ConMan, solved by a sparse factorisation.

A Q1 velocity is a Q2 velocity too, so the solution is kept in the usual vector and everything
else reads it as it is. With p = -penalty eta div u in each cell, only the velocity is solved for.
"""

import math

import numpy as np

from gpugeo.config.sections.controls import Solver
from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import ElementMatrices
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.fem.transfer import first_level
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.mesh.roots import lattice, node_positions
from gpugeo.solvers.factoring import SparseFactorisation
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.vectors import norm

SOLVE_PASSES = 2
"""The second pass is iterative refinement, which recovers the digits that the penalty costs."""
RELATIVE_ROUNDING_ERROR = 1e-15
"""The relative error assumed in a product with the matrix, before the penalty multiplies it."""


def _linear_to_quadratic(dim: int) -> np.ndarray:
    """Return the interpolation of a cell's Q1 velocity to Q2: (3^dim * dim, 2^dim * dim)."""
    positions = node_positions(dim, 2)[:, None]
    corners = lattice([2] * dim)
    shape_values = np.where(corners, positions, 1 - positions).prod(axis=2)
    return np.kron(shape_values, np.eye(dim))


class PenaltySolver(StokesSolver):
    """Solves (A + B^T W B) u = f for a Q1 velocity. W is each cell's penalty * eta / volume."""

    def __init__(self, space: Space, constraints: Constraints, options: Solver) -> None:
        super().__init__(space, constraints, options)
        dim = space.mesh.dim
        self._level = first_level(space)
        linear_space = self._level.space
        self._linear_constraints = self.constraints.coarser(self._level)
        pinned = self.null_space.pin(linear_space, self._linear_constraints)
        self._factorisation = SparseFactorisation(
            linear_space, linear_space.cell_nodes, pinned, mumps=options.method == "mumps"
        )
        self._pressure_mass = PressureMass(space)
        self._pressure_mass.set_viscosity(self.device.xp.ones(space.point_shape))
        quadratic_divergence = self.device.to_host(self.operator.divergence_matrices()[:, 0])
        self._divergence = self.device.asarray(quadratic_divergence @ _linear_to_quadratic(dim))
        """Each cell's row of B, for a constant pressure and a Q1 velocity: (cells, 2^dim * dim)."""

    def set_coefficients(
        self, coefficients: ViscousCoefficients, rock_fraction: Array | None = None
    ) -> None:
        """Factor the matrix, unless its coefficients are unchanged. There is no free surface."""
        with self.timed():
            space = self.space
            self.coefficients = coefficients
            viscosity = coefficients.viscosity
            form = coefficients.form(space)
            fields = coefficients.fields(space)
            self.operator.set_form(form)
            self.operator.viscous.set_coefficients(fields)
            self.preconditioner_state = PreconditionerState(coefficients)
            if self._built_state and self._built_state.coefficients.equals(coefficients, space):
                return
            self._built_state = self.preconditioner_state
            self._cell_penalty = (
                self.options.penalty * space.cell_means(viscosity) / space.geometry.volume
            )
            matrices = ElementMatrices(self._level.space, form)(fields)
            matrices += (
                self._cell_penalty[:, None, None]
                * self._divergence[:, :, None]
                * self._divergence[:, None, :]
            )
            self._factorisation.update(
                self.device.to_host(self._level.space.eliminate_hanging_nodes(matrices))
            )
            self._root_diagonal = self.device.xp.sqrt(
                self._restrict(self.operator.viscous.diagonal())
            )

    def _restrict(self, fine: Array) -> Array:
        """Return the restriction of a Q2 nodal vector to Q1: (Q1 nodes, components)."""
        components = fine.size // self.space.nodes
        coarse = self.device.empty((self._level.space.nodes, components))
        self._level.restrict(fine, coarse)
        return coarse

    def _prolong(self, coarse: Array) -> Array:
        """Return a Q1 field at the Q2 nodes: (Q2 nodes, components)."""
        components = coarse.size // self._level.space.nodes
        fine = self.device.empty((self.space.nodes, components))
        self._level.prolongation.multiply(coarse, fine)
        return fine

    def _momentum_residual(self, rhs: Array, solution: Array) -> Array:
        """Return f - A u - B^T p at the Q1 nodes, after setting p = W B u in `solution`."""
        operator = self.operator
        pressure = operator.pressure(solution)
        pressure[...] = 0
        image = self.device.zeros(operator.size)
        operator.add(solution, image)
        pressure[:, 0] = self._cell_penalty * operator.pressure(image)[:, 0]
        force = operator.velocity(rhs - image)
        operator.add_pressure_force(pressure, force, -1.0)
        return self._linear_constraints.free_part(self._restrict(force))

    def residual_norm(self, rhs: Array, solution: Array) -> float:
        """Return the norm of the momentum residual at the Q1 nodes, scaled by diag(A)^-1/2."""
        residual = self._momentum_residual(rhs, solution.copy()) / self._root_diagonal
        return norm(self.device, self._level.space.halo.owned_part(residual))

    def rounding_error(self, solution: Array) -> float:
        """Return the residual norm that rounding leaves, which grows with the penalty."""
        corner_velocity = self._level.inject(self.operator.velocity(solution))
        scaled = self._level.space.halo.owned_part(corner_velocity * self._root_diagonal)
        return RELATIVE_ROUNDING_ERROR * self.options.penalty * norm(self.device, scaled)

    def solve(self, rhs: Array, solution: Array, reference: float, reduction: float = 0.0) -> None:
        """Solve in place, keeping the Dirichlet values. Being direct, this needs no tolerance."""
        with self.timed():
            velocity = self.operator.velocity(solution)
            # Only the values at the cells' corners count.
            velocity[...] = self._prolong(self._level.inject(velocity))
            for _ in range(SOLVE_PASSES):
                velocity += self._prolong(
                    self._factorisation.solve(self._momentum_residual(rhs, solution))
                )
            # This also sets the pressure of the final velocity.
            residual = norm(self.device, self._momentum_residual(rhs, solution))
            if not math.isfinite(residual):
                raise SolveError(
                    "The Q1-P0 Stokes solve gave values that are not finite. Lower solver.penalty."
                )
            self._add_to_totals(solves=1, iterations=SOLVE_PASSES)
            self._smooth_pressure(self.operator.pressure(solution))
            self.null_space.remove(solution)

    def _smooth_pressure(self, pressure: Array) -> None:
        """Remove the element's checkerboard mode from `pressure` (cells, dim + 1), in place.

        The cells' constant pressures are averaged at the corners, and that Q1 field is projected
        back onto each cell's linear modes.
        """
        space = self.space
        at_points = pressure[None, :, :1] + self.device.zeros((1, *space.point_shape))
        corner_volumes = self._restrict(space.node_fractions) * space.geometry.total_volume
        at_corners = self._restrict(space.integrate(at_points)) / corner_volumes
        smoothed = space.values(self._prolong(at_corners))[0]
        pressure[...] = self._pressure_mass.project(smoothed)

    def solve_homogeneous(
        self,
        rhs: Array,
        reduction: float,
        tangent: StokesOperator | None = None,
        strict: bool = False,
    ) -> Array:
        """Return the solution for `rhs` with zero Dirichlet values.

        `tangent` is ignored: with this element, the stability check takes the viscosity as fixed.
        """
        solution = self.device.zeros(self.operator.size)
        self.solve(rhs, solution, reference=1.0)
        return solution
