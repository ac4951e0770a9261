"""The coefficients of the energy equation at the quadrature points."""

from dataclasses import dataclass, replace
from typing import Any

from gpugeo.device import Array
from gpugeo.materials.model import MaterialOutputs
from gpugeo.materials.stretched import StretchedRock

SURFACE_PENALTY = 1e6
"""Times conductivity / cell height^2: the strength of the source that holds the void above a free
surface at the surface temperature, which it then does to about one part in this many."""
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
    conductivity_across: Array | None = None
    """In a laminate, that across the layers. `conductivity` is then that along them."""
    normal: Array | None = None
    """(dim, cells, points): the layers' unit normal"""
    stretched: StretchedRock | None = None
    filling_rate: Array | float = 0.0
    """Under a free surface, how fast `stretched.filled` changes"""

    @classmethod
    def of(cls, materials: MaterialOutputs) -> "ThermalCoefficients":
        """Return the capacity and conductivity of the materials, with no heating."""
        capacity: Any = materials.heat_capacity
        laminate = materials.laminate_conductivity if materials.model.conducts_as_laminate else None
        conductivity: Any = laminate.along if laminate else materials.conductivity
        if isinstance(capacity, float) and isinstance(conductivity, float):
            return cls(capacity, conductivity, conductivity, conductivity / capacity)
        space = materials.model.space
        inputs = materials.inputs
        rock = inputs.as_array(inputs.state.in_rock(1.0))
        rock_share = space.mean(rock)
        # Time scales are those of the surface, where the reference density is 1.
        uncompressed = capacity / materials.model.reference.density
        mean_capacity = space.mean(uncompressed * rock) / rock_share
        mean_conductivity = rock_share / space.mean(
            rock / (laminate.across if laminate else conductivity)
        )
        capacity = inputs.xp.maximum(inputs.as_array(capacity), LEAST_CAPACITY * mean_capacity)
        coefficients = cls(
            capacity, conductivity, mean_conductivity, mean_conductivity / mean_capacity
        )
        if laminate is None:
            return coefficients
        return replace(coefficients, conductivity_across=laminate.across, normal=laminate.normal)

    def under_free_surface(
        self, stretched: StretchedRock, surface_temperature: Array
    ) -> "ThermalCoefficients":
        """Return the coefficients with a cut cell's rock stretched to fill it, and a fixed void.

        The top face of a cut cell then stands for the surface.
        """
        space = stretched.space
        xp = space.device.xp
        heights = stretched.heights
        across = self.conductivity if self.conductivity_across is None else self.conductivity_across
        normal = xp.stack(space.geometry.up)
        if self.normal is not None:
            normal = xp.where(heights < 1, normal, self.normal)
        is_void = stretched.state.rock_fraction == 0
        cell_height = space.geometry.widths[:, -1:]
        return replace(
            self,
            capacity=self.capacity * heights,
            conductivity=self.conductivity * heights,
            conductivity_across=across / heights,
            normal=normal,
            surface_penalty=is_void * (SURFACE_PENALTY * self.conductivity / cell_height**2),
            surface_temperature=surface_temperature,
            stretched=stretched,
        )
