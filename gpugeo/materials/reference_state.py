"""The reference state of a compressible mantle: its density and temperature at rest."""

from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.config.parsing.tables import read_profile
from gpugeo.config.resolved_materials import reference_dissipation
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.inputs.coordinates import Coordinates
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.gridded import ProfileSource
from gpugeo.inputs.sources import FieldSources

KEY = "flow.approximation"
LARGEST_DENSITY_RATIO = 1e30
"""A reference density beyond this many times the surface's is a mistake of units."""


class ReferenceState:
    """The adiabatic profile of the anelastic liquid approximation, at the quadrature points.

    Under the Boussinesq approximations it is uniform, and its fields are plain numbers.
    """

    def __init__(self, model: Model, space: Space, sources: FieldSources) -> None:
        self.approximation = model.flow.approximated
        self.compressible = self.approximation.compressible
        self.density: Any = 1.0
        """The reference density over the surface's"""
        self.temperature: Any = 0.0
        """The reference temperature, counted as T is"""
        self._rise: Any = 0.0
        """The reference temperature less the surface's"""
        self._relative_rise: Any = 0.0
        """On the default adiabat, that rise for each degree of the surface's temperature"""
        self.log_density_gradient: Array | None = None
        """(dim, cells, points)"""
        if not self.compressible:
            return
        xp = space.device.xp
        nodes = list(space.coordinates().T)
        depth = Coordinates(space.mesh.roots, nodes).depth()
        density, temperature = self._nodal_profiles(model, sources, nodes, depth)
        log_density = xp.log(density)
        self.density = xp.exp(space.values(log_density))
        self.log_density_gradient = space.gradients(log_density)
        at_points = space.values(temperature)
        self.temperature = at_points - self.approximation.temperature_offset
        is_shallowest = depth == space.device.extremes(depth)[0]
        on_top = space.device.largest(xp.where(is_shallowest, temperature, -np.inf))
        self._rise = at_points - on_top
        if self.approximation.temperature is None and not self.approximation.table:
            self._relative_rise = space.values(_adams_williamson(model, depth, xp)) - 1

    def adiabat(self, potential_temperature: float) -> Array | float:
        """Return T on the adiabat that has `potential_temperature` at the surface.

        The default adiabat is in proportion to its absolute temperature there. One that the model
        gives is only shifted.
        """
        return potential_temperature * (1 + self._relative_rise) + self._rise

    def _nodal_profiles(
        self, model: Model, sources: FieldSources, nodes: list[Array], depth: Array
    ) -> tuple[Array, Array]:
        """Return the density and the absolute temperature, each (nodes,).

        Unless the model gives others they are Adams and Williamson's, which go as exp(Di depth).
        """
        approximation = self.approximation
        density = _adams_williamson(model, depth, sources.device.xp)
        temperature = approximation.temperature_offset * density
        key = f"{KEY}.density"
        if approximation.density is not None:
            density = sources.evaluate(approximation.density, key, nodes)
        if approximation.temperature is not None:
            temperature = sources.evaluate(approximation.temperature, f"{KEY}.temperature", nodes)
        if approximation.table:
            key = f"{KEY}.table"
            density, temperature = _from_table(Path(approximation.table), key, sources, nodes)
        is_usable = (density > 0) & (density < LARGEST_DENSITY_RATIO)
        require(sources.device, is_usable, density, nodes, key, "a positive density")
        return density, temperature

    def thermal_anomaly(self, temperature: Array) -> Array:
        """Return what Ra multiplies in the buoyancy: reference density (T - reference T)."""
        return self.density * (temperature - self.temperature) if self.compressible else temperature


def _adams_williamson(model: Model, depth: Array, xp: Any) -> Array:
    return xp.exp((reference_dissipation(model) or 0.0) * depth)


def _from_table(
    table: Path, key: str, sources: FieldSources, nodes: list[Array]
) -> tuple[Array, Array]:
    scope = sources.scope
    assert scope.roots is not None
    columns = ("depth", "density", "temperature")
    depths, densities, temperatures = read_profile(table, columns, scope.roots.height)
    densities = densities / (np.interp(0, depths, densities) or 1)
    density = ProfileSource(scope, key, "depth", depths, densities)
    temperature = ProfileSource(scope, key, "depth", depths, temperatures)
    return density.unchecked(nodes), temperature.unchecked(nodes)
