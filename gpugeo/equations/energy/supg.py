"""A flow and a medium as a carried scalar sees them, at the quadrature points."""

from dataclasses import dataclass, replace
from typing import Any

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.initial import MaterialState
from gpugeo.materials.model import Mixture

PENALTY = 1e6


@dataclass(frozen=True)
class ThermalCoefficients:
    """C, k and H of the heat equation: each a number, or (cells, points)."""

    capacity: Any
    conductivity: Any
    production: Any
    mean_conductivity: float
    """Harmonic, as layers conduct"""
    diffusivity: float
    """A mean"""
    sink: Array | None = None
    outside: Array | None = None
    """Above a free surface, a source of sink (outside - T) holds the temperature."""
    cooling: Any = 0.0
    """A source of -cooling T, as rock rises and expands"""

    def under_surface(self, space: Space, filled: Array, outside: Array) -> "ThermalCoefficients":
        """A cut cell's rock is stretched to fill it, so its top face is the surface."""
        xp, is_void = space.device.xp, filled == 0
        share = xp.where(is_void, 1.0, xp.maximum(filled, 1e-4))
        sink = is_void * (PENALTY * self.conductivity / space.geometry.widths[:, -1:] ** 2)
        return replace(
            self,
            capacity=self.capacity * share,
            conductivity=self.conductivity / share,
            production=self.production * filled,
            sink=sink,
            outside=outside,
        )

    @classmethod
    def uniform(cls, diffusivity: float) -> "ThermalCoefficients":
        return cls(1.0, diffusivity, 0.0, diffusivity, diffusivity)

    @classmethod
    def of(
        cls, mixture: Mixture, matter: MaterialState, temperature: Array, time: float
    ) -> "ThermalCoefficients":
        """Volume means over the materials. C is by the density at the reference temperature."""
        space, state = mixture.space, (matter, temperature, time)
        conductivity, production = (
            sum(fraction * value for _, fraction, value in mixture.each(name, *state))
            for name in ("conductivity", "heat_production")
        )
        capacity: Array = sum(
            f * m.heat_capacity * rho for m, f, rho in mixture.each("density", *state)
        )
        filled = matter.get("filled", 1.0) + 0 * capacity
        mean_capacity = space.mean(capacity * filled) / space.mean(filled)
        mean = space.mean(filled) / space.mean(filled / conductivity)
        # Weightless air must store some heat, or it would take none with it.
        capacity = space.device.xp.maximum(capacity, 1e-6 * mean_capacity)
        return cls(capacity, conductivity, production, mean, mean / mean_capacity)


@dataclass(frozen=True)
class SupgForm:
    space: Space
    velocity: Array
    """(dim, cells, points)"""
    upwinding: Array
    """tau: (cells, points)"""
    medium: ThermalCoefficients
    unused_upwinding: Array | None = None
    """Where the equation has none: the tau that its V-cycle still needs"""

    def coefficients(self, storage: float) -> list[Array]:
        """Those of `kernels/transport_form.cuh`, for a stage with s = `storage`."""
        capacity, zeros = self.medium.capacity, self.space.device.zeros(self.space.point_shape)
        return [
            *(capacity * self.velocity),
            zeros
            + storage * capacity
            + self.medium.cooling
            + (0.0 if self.medium.sink is None else self.medium.sink),
            zeros + self.medium.conductivity,
            self.upwinding / capacity,
        ]

    def tested(self, source: Array) -> Array:
        """The integral of `source` (cells, points) times v + tau u . grad v: (nodes,)."""
        flux = self.velocity * (self.upwinding * source)
        return self.space.integrate(source[None], flux[None]).ravel()


def advection_of(space: Space, velocity: Array, medium: ThermalCoefficients) -> SupgForm:
    """tau = h / (2 |u|) max(0, 1 - 1 / Pe), with h the node spacing along the flow.

    It vanishes where the cell Peclet number |u| h C / (2 k) is under 1, and does not depend on
    the time step, so neither does a steady state. velocity: (dim, cells, points)
    """
    xp, diffusivity = space.device.xp, medium.conductivity / medium.capacity
    rate, speed = space.geometry.crossing_rate(velocity), (velocity * velocity).sum(axis=0)
    upwinding = xp.maximum(speed / 4 - diffusivity * rate, 0) / (rate * speed + 1e-300)
    # Past this, on flat cells, the Laplacian in the residual could outweigh diffusion itself.
    ceiling = space.geometry.widths.min(axis=1)[:, None] ** 2 / (12 * diffusivity + 1e-250)
    return SupgForm(space, velocity, xp.minimum(upwinding, ceiling), medium)
