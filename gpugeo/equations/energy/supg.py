"""The streamline-upwind Petrov-Galerkin (SUPG) weak form of advection and diffusion."""

from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.equations.energy.coefficients import ThermalCoefficients
from gpugeo.fem.space import Space

INVERSE_ESTIMATE = 12
"""For a parabola on a cell of width h, h^2 times the mean of T''^2 is at most this times that of
T'^2."""


@dataclass(frozen=True)
class SupgForm:
    """C (s T + u . grad T) + c T - div(k grad T), tested with v + tau u . grad v."""

    space: Space
    velocity: Array
    """u: (dim, cells, points)"""
    tau: Array
    """(cells, points)"""
    coefficients: ThermalCoefficients
    preconditioner_tau: Array | None = None
    """Where the equation itself has no upwinding: the tau that its V-cycle still needs"""

    @classmethod
    def of(cls, space: Space, velocity: Array, coefficients: ThermalCoefficients) -> "SupgForm":
        """Return the form with tau = h / (2 |u|) max(0, 1 - 1 / Pe), for u (dim, cells, points).

        h = |u| / (2 cells crossed in unit time) is the spacing of nodes along the flow. tau
        vanishes where the cell Peclet number |u| h C / (2 k) is under 1. It does not depend on the
        time step, so neither does a steady state.
        """
        xp = space.device.xp
        conductivity = coefficients.conductivity
        if coefficients.conductivity_across is not None:
            conductivity = xp.maximum(conductivity, coefficients.conductivity_across)
        if coefficients.stretched:
            velocity = coefficients.stretched.relative_velocity(velocity, coefficients.filling_rate)
        diffusivity = conductivity / coefficients.capacity
        cells_per_time = space.geometry.crossing_rate(velocity)
        speed_squared = (velocity * velocity).sum(axis=0)
        excess = xp.maximum(speed_squared / 4 - diffusivity * cells_per_time, 0)
        tau = excess / (cells_per_time * speed_squared + 1e-300)
        # Past this, on flat cells, the Laplacian in the residual could outweigh diffusion itself.
        narrowest = space.geometry.widths.min(axis=1)[:, None]
        largest_tau = narrowest**2 / (INVERSE_ESTIMATE * diffusivity + 1e-250)
        return cls(space, velocity, xp.minimum(tau, largest_tau), coefficients)

    def without_upwinding(self) -> "SupgForm":
        """Return the plain Galerkin form."""
        return replace(self, tau=0 * self.tau, preconditioner_tau=self.tau)

    def without_advection(self) -> "SupgForm":
        return replace(self, velocity=0 * self.velocity, tau=0 * self.tau)

    def kernel_coefficients(self, mass_coefficient: float) -> list[Array]:
        """Return the coefficients of `kernels/transport_form.cuh`, for s = `mass_coefficient`."""
        coefficients = self.coefficients
        capacity = coefficients.capacity
        zeros = self.space.device.zeros(self.space.point_shape)
        reaction = zeros + mass_coefficient * capacity + coefficients.reaction
        if coefficients.surface_penalty is not None:
            reaction += coefficients.surface_penalty
        conductivity = zeros + coefficients.conductivity
        fields = [*(capacity * self.velocity), reaction, conductivity, self.tau / capacity]
        if coefficients.normal is None:
            return fields
        return [*fields, coefficients.conductivity_across - conductivity, *coefficients.normal]

    def integrate(self, source: Array) -> Array:
        """Return the integral of `source` (cells, points) times v + tau u . grad v: (nodes,)."""
        flux = self.velocity * (self.tau * source)
        return self.space.integrate(source[None], flux[None]).ravel()

    def integrate_rate(self, rate: Array) -> Array:
        """Return that integral for the source C `rate`, with `rate` in degrees a unit time."""
        return self.integrate(self.coefficients.capacity * rate)
