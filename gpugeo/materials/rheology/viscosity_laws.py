"""Viscosity laws, as plain array functions."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.flow import Viscosity
from gpugeo.device import Array
from gpugeo.inputs.coordinates import Coordinates
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.sources import FieldSources

KEY = "flow.viscosity"


def frank_kamenetskii(law: Viscosity, temperature: Any, depth_fraction: Array, xp: Any) -> Array:
    """exp(-ln(contrast_temperature) T + ln(contrast_depth) depth / height)"""
    stiffening = math.log(law.contrast_depth) * depth_fraction
    return xp.exp(stiffening - math.log(law.contrast_temperature) * temperature)


def arrhenius(law: Viscosity, temperature: Any, depth: Array, xp: Any) -> Array:
    """exp((E + V depth) / (T + T0) - (E + V reference_depth) / (reference_temperature + T0))"""

    def exponent(temperature: Any, depth: Any) -> Array:
        absolute = xp.maximum(temperature + law.temperature_offset, 1e-300)
        return (law.activation_energy + law.activation_volume * depth) / absolute

    reference = exponent(law.reference_temperature, law.reference_depth)
    return xp.exp(exponent(temperature, depth) - reference)


def viscoplastic(law: Viscosity, linear: Array, strain_rate: Array) -> Array:
    """2 / (1 / linear + 1 / plastic), with plastic = plastic_viscosity + yield_stress / sqrt(e:e).

    This is the law of Tosi et al. (2015). `strain_rate` is sqrt(e:e / 2).
    """
    rate = math.sqrt(2) * strain_rate
    return 2 / (1 / linear + rate / (law.plastic_viscosity * rate + law.yield_stress))


def depends_on_rate(law: Viscosity) -> bool:
    return law.yield_stress is not None or "strain_rate" in variables_of(law.value)


class Rheology:
    """A law's viscosity at `points`, each (cells, points)."""

    def __init__(
        self, law: Viscosity, points: list[Array], sources: FieldSources, key: str = KEY
    ) -> None:
        self.law, self.points, self.sources, self.key = law, points, sources, key
        self.nonlinear = depends_on_rate(law)
        self._last: tuple[Array, Array] | None = None

    @cached_property
    def _position(self) -> Coordinates:
        assert self.sources.scope.roots is not None
        return Coordinates(self.sources.scope.roots, self.points, self.sources.scope.surface_level)

    @cached_property
    def _depth(self) -> Array:
        return self._position.depth()

    def _thermal_factor(self, temperature: Array | None) -> Array:
        """A nonlinear solve asks again and again at one temperature."""
        if self._last and self._last[0] is temperature:
            return self._last[1]
        law, xp = self.law, self.sources.device.xp
        heat = 0.0 if temperature is None else temperature
        if law.law == "arrhenius":
            factor = arrhenius(law, heat, self._depth, xp)
        else:
            factor = frank_kamenetskii(law, heat, self._depth / self._position.height, xp)
        self._last = (temperature, factor) if self.nonlinear else None
        return factor

    def __call__(
        self,
        temperature: Array | None,
        strain_rate: Array | None,
        time: float,
        carried: Mapping[str, Array] | None = None,
    ) -> Array:
        """All arrays are (cells, points); `strain_rate` is needed only if `nonlinear`."""
        law, points, xp = self.law, self.points, self.sources.device.xp
        fields = {**(carried or {}), "T": temperature, "strain_rate": strain_rate, "t": time}
        # Bounds may tame a value that is not finite.
        bounded = law.minimum or law.maximum or law.max_contrast
        source = self.sources.of(law.value, self.key)
        viscosity = (source.unchecked if bounded else source)(points, **fields)
        if law.law == "arrhenius" or law.contrast_temperature != 1 or law.contrast_depth != 1:
            viscosity = viscosity * self._thermal_factor(temperature)
        if law.yield_stress is not None:
            viscosity = viscoplastic(law, viscosity, strain_rate)
        if law.minimum:
            viscosity = xp.maximum(viscosity, law.minimum)
        if law.maximum:
            viscosity = xp.minimum(viscosity, law.maximum)
        if law.max_contrast:
            least = self.sources.device.extremes(viscosity)[0]
            viscosity = xp.minimum(viscosity, law.max_contrast * least)
        good = (viscosity > 1e-150) & (viscosity < 1e150)
        require(self.sources.device, good, viscosity, points, self.key, "positive and finite")
        if law.max_cell_contrast:
            mean, reach = (
                xp.exp(xp.log(viscosity).mean(axis=1, keepdims=True)),
                law.max_cell_contrast**0.5,
            )
            viscosity = xp.minimum(xp.maximum(viscosity, mean / reach), mean * reach)
        return viscosity
