"""The coefficients of the energy equation at the quadrature points."""

from dataclasses import dataclass, replace
from typing import Any

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.model import MaterialOutputs

SURFACE_PENALTY = 1e6
"""Times conductivity / cell height^2: the strength of the source that holds the void above a free
surface at the surface temperature, which it then does to about one part in this many."""
LEAST_ROCK_FRACTION = 1e-4
"""A thinner sliver of rock conducts as if it were this thick, which bounds the contrast."""
LEAST_CAPACITY = 1e-6
"""Relative to the mean heat capacity. Weightless air must store some heat, or it would take none
with it."""


@dataclass(frozen=True)
class ThermalCoefficients:
    """C, k, H and c in C (dT/dt + u . grad T) = div(k grad T) + H - c T.

    Each is (cells, points), or a number if it is uniform.
    """

    capacity: Any
    conductivity: Any
    mean_conductivity: float
    """The harmonic mean over the rock, as for layers in series"""
    diffusivity: float
    """A typical k / C, for time scales"""
    source: Any = 0.0
    reaction: Any = 0.0
    surface_penalty: Array | None = None
    """Above a free surface, there is a further source of this times (surface temperature - T)."""
    surface_temperature: Array | None = None

    @classmethod
    def of(cls, materials: MaterialOutputs) -> "ThermalCoefficients":
        """Return the capacity and conductivity of the materials, with no heating."""
        capacity: Any = materials.heat_capacity
        conductivity: Any = materials.conductivity
        if isinstance(capacity, float) and isinstance(conductivity, float):
            return cls(capacity, conductivity, conductivity, conductivity / capacity)
        space = materials.model.space
        inputs = materials.inputs
        rock = inputs.as_array(inputs.state.in_rock(1.0))
        rock_share = space.mean(rock)
        # Time scales are those of the surface, where the reference density is 1.
        uncompressed = capacity / materials.model.reference.density
        mean_capacity = space.mean(uncompressed * rock) / rock_share
        mean_conductivity = rock_share / space.mean(rock / conductivity)
        capacity = inputs.xp.maximum(inputs.as_array(capacity), LEAST_CAPACITY * mean_capacity)
        return cls(capacity, conductivity, mean_conductivity, mean_conductivity / mean_capacity)

    def under_free_surface(
        self, space: Space, rock_fraction: Array, surface_temperature: Array
    ) -> "ThermalCoefficients":
        """Return the coefficients with a cut cell's rock stretched to fill it, and a fixed void.

        The top face of a cut cell then stands for the surface.
        """
        xp = space.device.xp
        is_void = rock_fraction == 0
        stretched = xp.where(is_void, 1.0, xp.maximum(rock_fraction, LEAST_ROCK_FRACTION))
        cell_height = space.geometry.widths[:, -1:]
        return replace(
            self,
            capacity=self.capacity * stretched,
            conductivity=self.conductivity / stretched,
            surface_penalty=is_void * (SURFACE_PENALTY * self.conductivity / cell_height**2),
            surface_temperature=surface_temperature,
        )
