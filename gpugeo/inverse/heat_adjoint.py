"""The adjoint of one implicit stage of heat, A T = load with A = s + u . grad - k lap."""

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.problem.problem import Problem
from gpugeo.solvers.vectors import norm

MOST_ROUNDS = 50


class HeatAdjoint:
    """A's transpose is nearly the stage in the reversed flow, whose solver corrects towards it."""

    def __init__(self, problem: Problem, velocity: Array, storage: float) -> None:
        assert problem.energy is not None
        self.heat, self.space, self.device = problem.energy, problem.space, problem.device
        self._medium, self._storage = (
            problem.energy.coefficients(None, 0.0, problem.initial_materials.state),
            storage,
        )
        self._velocity = self.space.values(velocity)
        self.heat.set_operator(self.heat.weak_form(-velocity, self._medium), storage)

    def residual(self, cotangent: Array, adjoint: Array) -> Array:
        """cotangent - A^T adjoint, each (nodes,)."""
        values = self.space.values(adjoint)
        flux = self._velocity * values + self._medium.conductivity * self.space.gradients(adjoint)
        image = self.space.integrate(self._storage * values[None], flux[None])[:, 0]
        return (cotangent - image) * self.heat.is_free

    def correction(self, residual: Array) -> Array:
        self.heat.solve(residual, step := self.device.zeros(self.space.nodes), 1e-3)
        return step

    def solve(self, cotangent: Array, reduction: float) -> Array:
        adjoint, residual = self.device.zeros(self.space.nodes), cotangent * self.heat.is_free
        target = reduction * norm(self.device, residual)
        for _ in range(MOST_ROUNDS):
            if norm(self.device, residual) <= target:
                return adjoint
            adjoint += self.correction(residual)
            residual = self.residual(cotangent, adjoint)
        raise SolveError(
            "The adjoint heat solve did not converge. Use more cells or shorter steps."
        )

    def to_velocity(self, adjoint: Array, temperature: Array) -> Array:
        """dJ/du = -adjoint grad T: (nodes, dim)"""
        return -self.space.integrate(self.space.values(adjoint) * self.space.gradients(temperature))

    def to_history(self, adjoint: Array) -> Array:
        """(nodes,)"""
        return self.space.integrate(self.space.values(adjoint)[None])[:, 0]
