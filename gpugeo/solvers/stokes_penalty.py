"""The Q1-P0 penalty element of DOUAR and ConMan, on the direct path.

A Q1 velocity is a Q2 velocity too, so the solution is kept in the usual vector and everything
else reads it as it is. With p = -penalty eta div u in each cell, only the velocity is solved for.
"""

import math

import numpy as np

from gpugeo.config.sections.controls import Solver
from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import ElementMatrices, viscous_form
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.fem.transfer import first_level
from gpugeo.mesh.roots import lattice, node_positions
from gpugeo.solvers.factoring import Factors
from gpugeo.solvers.krylov import Outcome
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.vectors import norm


class PenaltySolver(StokesSolver):
    def __init__(self, space: Space, constraints: Constraints, options: Solver) -> None:
        super().__init__(space, constraints, options)
        self._level, dim = first_level(space), space.mesh.dim
        linear = self._level.space
        self._linear_constraints = self.constraints.coarser(self._level)
        pinned = self.null_space.pin(linear, self._linear_constraints)
        self._factors = Factors(linear, linear.cell_nodes, pinned, options.method == "mumps")
        self._viscous, self._mass = ElementMatrices(linear, viscous_form(dim)), PressureMass(space)
        self._mass.set_viscosity(self.device.xp.ones(space.point_shape))
        places, corners = node_positions(dim, 2)[:, None], lattice([2] * dim)
        to_quadratic = np.kron(np.where(corners, places, 1 - places).prod(axis=2), np.eye(dim))
        self._divergence = self.device.asarray(
            self.device.to_host(self.operator.divergence_matrices()[:, 0]) @ to_quadratic
        )

    def set_viscosity(
        self, viscosity: Array, damping: Array = None, rock_fraction: Array = None
    ) -> None:
        with self.timed():
            self.operator.viscous.set_coefficients([viscosity])
            self.preconditioner_state = PreconditionerState(viscosity)
            if self._built and self.device.extremes(viscosity / self._built.viscosity) == (1, 1):
                return
            self._built, space = self.preconditioner_state, self.space
            self._stiffness = (
                self.options.penalty * space.cell_means(viscosity) / space.geometry.volume
            )
            matrices = self._viscous([viscosity])
            matrices += (
                self._stiffness[:, None, None]
                * self._divergence[:, :, None]
                * self._divergence[:, None, :]
            )
            self._factors.update(self.device.to_host(self._level.space.constrained(matrices)))
            self._weights = self.device.xp.sqrt(self._restricted(self.operator.viscous.diagonal()))

    def _restricted(self, fine: Array) -> Array:
        coarse = self.device.empty((self._level.space.nodes, fine.size // self.space.nodes))
        self._level.restrict(fine, coarse)
        return coarse

    def _prolonged(self, coarse: Array) -> Array:
        fine = self.device.empty((self.space.nodes, coarse.size // self._level.space.nodes))
        self._level.prolongation.multiply(coarse, fine)
        return fine

    def _residual(self, load: Array, solution: Array) -> Array:
        """On the Q1 nodes. The solution gets the pressure that its velocity implies."""
        operator, image = self.operator, self.device.zeros(self.operator.size)
        operator.pressure(solution)[...] = 0
        operator.add(solution, image)
        operator.pressure(solution)[:, 0] = self._stiffness * operator.pressure(image)[:, 0]
        force = operator.velocity(load - image)
        operator.add_pressure_force(operator.pressure(solution), force, -1.0)
        return self._linear_constraints.allowed(self._restricted(force))

    def residual_norm(self, load: Array, solution: Array) -> float:
        residual = self._residual(load, solution.copy()) / self._weights
        return norm(self.device, self._level.space.halo.owned_part(residual))

    def rounding_error(self, solution: Array) -> float:
        corners = self._level.injected(self.operator.velocity(solution))
        return (
            1e-15
            * self.options.penalty
            * norm(self.device, self._level.space.halo.owned_part(corners * self._weights))
        )

    def solve(self, load: Array, solution: Array, reference: float, reduction: float = 0.0) -> None:
        with self.timed():
            velocity = self.operator.velocity(solution)
            velocity[...] = self._prolonged(self._level.injected(velocity))
            # The second round mends the digits that the penalty costs.
            for _ in range(2):
                velocity += self._prolonged(self._factors.solve(self._residual(load, solution)))
            if not math.isfinite(residual := norm(self.device, self._residual(load, solution))):
                raise SolveError(
                    "The Q1-P0 Stokes solve gave values that are not finite. Lower solver.penalty."
                )
            self._count(Outcome(2, reference, residual, True), solves=1)
            self._smooth(self.operator.pressure(solution))
            self.null_space.remove(solution)

    def _smooth(self, pressure: Array) -> None:
        """Averaging at the corners removes the element's checkerboard."""
        space, geometry = self.space, self.space.geometry
        constant = pressure[None, :, :1] + self.device.zeros((1, *space.point_shape))
        weights = self._restricted(space.node_fractions) * geometry.total_volume
        smooth = space.values(
            self._prolonged(self._restricted(space.integrate(constant)) / weights)
        )[0]
        pressure[...] = self._mass.projected(smooth)

    def solve_homogeneous(
        self,
        load: Array,
        reduction: float,
        tangent: StokesOperator | None = None,
        strict: bool = False,
    ) -> Array:
        """The stability check makes do with the viscosity held fixed."""
        self.solve(load, solution := self.device.zeros(self.operator.size), 1.0)
        return solution
