"""The density and temperature of a mantle at rest, and the heat of compression and friction."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.config.parsing.tables import read_profile
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.inputs.coordinates import Coordinates
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.sources import FieldSources

KEY = "flow.approximation"


class ReferenceState:
    """`density`, over the surface's, and `temperature`, as T counts it: numbers or (cells, points).

    `slope` is the gradient of the density's logarithm, (dim, cells, points), or None.
    """

    def __init__(self, model: Model, space: Space, sources: FieldSources) -> None:
        self.chosen, self.space, self._sources = model.flow.approximated, space, sources
        self.density: Any = 1.0
        self.temperature: Any = 0.0
        self.slope: Array | None = None
        # Di / Ra is 1 / (density heat capacity), in any units.
        self._warming = 1.0 if model.conductive else 0.0
        if self.chosen.dissipation and not model.conductive:
            self._warming = self.chosen.dissipation / abs(model.flow.rayleigh)
        if self.chosen.compressible:
            density, temperature = self._profiles(list(space.coordinates().T))
            logarithm = space.device.xp.log(density)
            self.density = space.device.xp.exp(space.values(logarithm))
            self.slope = space.gradients(logarithm)
            self.temperature = space.values(temperature) - self.chosen.temperature_offset

    def _profiles(self, points: list[Array]) -> list[Array]:
        """Adams-Williamson's, unless the model gives others."""
        chosen, device, roots = self.chosen, self.space.device, self.space.mesh.roots
        depth = Coordinates(roots, points).depth()
        adiabat = device.xp.exp(chosen.dissipation * depth)
        profiles = {"density": adiabat, "temperature": chosen.temperature_offset * adiabat}
        for name in profiles:
            if (formula := getattr(chosen, name)) is not None:
                profiles[name] = self._sources.evaluate(formula, f"{KEY}.{name}", points)
        if chosen.table:
            columns = ("depth", "density", "temperature")
            depths, *values = read_profile(Path(chosen.table), columns, roots.height)
            values[0] = values[0] / (np.interp(0, depths, values[0]) or 1)
            for name, column in zip(profiles, values, strict=True):
                profiles[name] = device.asarray(np.interp(device.to_host(depth), depths, column))
        key = f"{KEY}.table" if chosen.table else f"{KEY}.density"
        good = (profiles["density"] > 0) & (profiles["density"] < 1e30)
        require(self._sources.device, good, profiles["density"], points, key, "a positive density")
        return list(profiles.values())

    @property
    def heats(self) -> bool:
        return bool(self.chosen.dissipation or (self._warming and self.chosen.kind != "boussinesq"))

    def heated(self, medium: Any, rising: Array, dissipation: Array) -> Any:
        """A `ThermalCoefficients` with the source (Di / Ra) dissipation - C Di rising (T + T0)."""
        cooling = medium.capacity * self.chosen.dissipation * rising
        source = self._warming * dissipation - cooling * self.chosen.temperature_offset
        return replace(medium, cooling=cooling, production=medium.production + source)
