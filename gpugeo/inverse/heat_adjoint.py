"""The adjoint of one implicit step of the heat equation.

The step solves A T = history + sources, with A = s + u . grad - div(k grad), where s is the mass
coefficient of the time scheme. The adjoint temperature a solves A^T a = dJ/dT.
"""

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.problem.problem import Problem
from gpugeo.solvers.vectors import norm

MAX_CORRECTIONS = 50
"""The most defect corrections in one solve"""
CORRECTION_REDUCTION = 1e-3
"""How far the solve for one correction reduces its residual. Later ones remove what it leaves."""


class HeatAdjoint:
    """Solves with A^T by defect correction.

    A^T is the operator of the same step in the reversed flow -u, but for terms in div u and in
    the flow through the walls. So the forward solver, given -u, finds each correction. This
    replaces the operator in the problem's heat solver.
    """

    def __init__(self, problem: Problem, velocity: Array, mass_coefficient: float) -> None:
        """Set up the adjoint of the step in which `velocity` (nodes, dim) advects the heat."""
        energy = problem.energy
        assert energy is not None
        self._energy = energy
        self._space = problem.space
        self._device = problem.device
        self._mass_coefficient = mass_coefficient
        self._coefficients = energy.coefficients(None, 0.0, problem.initial_materials.state)
        self._velocity_at_points = self._space.values(velocity)
        energy.set_operator(energy.weak_form(-velocity, self._coefficients), mass_coefficient)

    def residual(self, dj_dtemperature: Array, adjoint: Array) -> Array:
        """Return dJ/dT - A^T a, with zero at the Dirichlet nodes. Each is (nodes,).

        For a test function v, A^T a is the integral of s a v + (u a + k grad a) . grad v.
        """
        space = self._space
        values = space.values(adjoint)
        diffusive_flux = self._coefficients.conductivity * space.gradients(adjoint)
        flux = self._velocity_at_points * values + diffusive_flux
        product = space.integrate(self._mass_coefficient * values[None], flux[None])[:, 0]
        return (dj_dtemperature - product) * self._energy.is_free

    def correction(self, residual: Array) -> Array:
        """Return an approximation to A^-T `residual`: (nodes,)."""
        correction = self._device.zeros(self._space.nodes)
        self._energy.solve(residual, correction, CORRECTION_REDUCTION)
        return correction

    def solve(self, dj_dtemperature: Array, reduction: float) -> Array:
        """Return the adjoint temperature (nodes,), with its residual reduced by `reduction`."""
        adjoint = self._device.zeros(self._space.nodes)
        residual = dj_dtemperature * self._energy.is_free
        target = reduction * norm(self._device, residual)
        for _ in range(MAX_CORRECTIONS):
            if norm(self._device, residual) <= target:
                return adjoint
            adjoint += self.correction(residual)
            residual = self.residual(dj_dtemperature, adjoint)
        raise SolveError(
            "The adjoint heat solve did not converge. Use more cells or shorter steps."
        )

    def dj_du(self, adjoint: Array, temperature: Array) -> Array:
        """Return dJ/du (nodes, dim), the integral of -a grad T times each test function."""
        space = self._space
        return -space.integrate(space.values(adjoint) * space.gradients(temperature))

    def dj_dhistory(self, adjoint: Array) -> Array:
        """Return dJ/d history (nodes,), which is the mass matrix times a."""
        return self._space.integrate(self._space.values(adjoint)[None])[:, 0]
