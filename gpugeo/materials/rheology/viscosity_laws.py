"""The viscosity laws of a `viscosity` section: Frank-Kamenetskii, Arrhenius and viscoplastic."""

import math
from typing import Any

from gpugeo.config.sections.flow import Viscosity
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import STRAIN_RATE, TEMPERATURE, Law, once_per_inputs
from gpugeo.materials.state import MaterialInputs


class FrankKamenetskii(Law):
    """The factor exp(-ln(contrast_temperature) T + ln(contrast_depth) depth / height)."""

    def __init__(self, section: Viscosity, key: str, sources: FieldSources) -> None:
        self._softening = math.log(section.contrast_temperature)
        self._stiffening = math.log(section.contrast_depth)
        self._depth = sources.of("depth", key)
        self._height = sources.scope.coordinates([]).height
        self.reads = frozenset({TEMPERATURE} if self._softening else ())

    def __call__(self, inputs: MaterialInputs) -> Array:
        exponent: Array = 0.0
        if self._stiffening:
            exponent = self._stiffening * (self._depth.pointwise(inputs.points) / self._height)
        if self._softening:
            exponent = exponent - self._softening * inputs.temperature
        return inputs.xp.exp(exponent)


class Arrhenius(Law):
    """The factor exp((E + V depth) / (T + T0)), over its value at the reference T and depth."""

    reads = frozenset({TEMPERATURE})

    def __init__(self, section: Viscosity, key: str, sources: FieldSources) -> None:
        self._section = section
        self._depth = sources.of("depth", key)

    def _exponent(self, temperature: Any, depth: Any, xp: Any) -> Array:
        section = self._section
        absolute = xp.maximum(temperature + section.temperature_offset, 1e-300)
        return (section.activation_energy + section.activation_volume * depth) / absolute

    def __call__(self, inputs: MaterialInputs) -> Array:
        section = self._section
        xp = inputs.xp
        reference = self._exponent(section.reference_temperature, section.reference_depth, xp)
        depth = self._depth.pointwise(inputs.points)
        return xp.exp(self._exponent(inputs.temperature, depth, xp) - reference)


class Viscoplastic(Law):
    """eta = 2 / (1 / linear + 1 / plastic), with plastic = eta* + yield_stress / sqrt(e:e).

    This is the law of Tosi et al. (2015). Far below yield it gives twice the linear viscosity.
    """

    reads = frozenset({STRAIN_RATE})

    def __init__(self, yield_stress: float, plastic_viscosity: float) -> None:
        self._yield_stress = yield_stress
        self._plastic_viscosity = plastic_viscosity

    def __call__(self, linear: Array, strain_rate: Array) -> Array:
        norm = math.sqrt(2) * strain_rate
        plastic_fluidity = norm / (self._plastic_viscosity * norm + self._yield_stress)
        return 2 / (1 / linear + plastic_fluidity)

    def unyielded(self, linear: Array) -> Array:
        return 2 * linear


def _choose_thermal_factor(
    section: Viscosity, key: str, sources: FieldSources
) -> Arrhenius | FrankKamenetskii | None:
    if section.activation_energy or section.activation_volume:
        return Arrhenius(section, key, sources)
    if section.contrast_temperature != 1 or section.contrast_depth != 1:
        return FrankKamenetskii(section, key, sources)
    return None


class ViscosityLaw(Law):
    """A whole `viscosity` section: its value, times a thermal factor, yielded, and then bounded."""

    def __init__(self, section: Viscosity, key: str, sources: FieldSources) -> None:
        self.key = key
        self._section = section
        self.source = sources.of(section.value, key)
        self._factor = _choose_thermal_factor(section, key, sources)
        self.yields = section.yield_stress is not None
        self._viscoplastic = None
        if section.yield_stress is not None:
            self._viscoplastic = Viscoplastic(section.yield_stress, section.plastic_viscosity)
        self.reads = self.source.reads
        for part in (self._factor, self._viscoplastic):
            self.reads |= part.reads if part else frozenset()

    @once_per_inputs
    def _thermal_factor(self, inputs: MaterialInputs) -> Array:
        assert self._factor is not None
        return self._factor(inputs)

    @once_per_inputs
    def _without_strain_rate(self, inputs: MaterialInputs) -> Array:
        value = self.source.pointwise(inputs.points, **inputs.variables)
        return inputs.as_array(value * self._factor(inputs) if self._factor else value)

    def _ductile(self, inputs: MaterialInputs, strain_rate: Array) -> Array:
        if STRAIN_RATE not in self.source.reads:
            return self._without_strain_rate(inputs)
        value = self.source.pointwise(inputs.points, strain_rate=strain_rate, **inputs.variables)
        return value * self._thermal_factor(inputs) if self._factor else value

    def __call__(self, inputs: MaterialInputs, strain_rate: Array, yields: bool = True) -> Array:
        """Return the viscosity (cells, points), or what it would be if nothing `yields`."""
        viscosity = self._ductile(inputs, strain_rate)
        if self._viscoplastic and yields:
            viscosity = self._viscoplastic(viscosity, strain_rate)
        elif self._viscoplastic:
            viscosity = self._viscoplastic.unyielded(viscosity)
        if self._section.minimum:
            viscosity = inputs.xp.maximum(viscosity, self._section.minimum)
        if self._section.maximum:
            viscosity = inputs.xp.minimum(viscosity, self._section.maximum)
        return viscosity
