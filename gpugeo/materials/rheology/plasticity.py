"""Plasticity: a yield surface, with strain softening, as a limit on the viscosity."""

import math
from typing import Any

from gpugeo.config.sections.materials import Plasticity, as_tuple
from gpugeo.device import Array
from gpugeo.materials.law import (
    FULL_PRESSURE,
    LITHOSTATIC_PRESSURE,
    STRAIN_RATE,
    Law,
    once_per_inputs,
)
from gpugeo.materials.rheology.yield_surfaces import YIELD_SURFACES, Friction
from gpugeo.materials.state import Deformation, MaterialInputs

TENSILE_FLOOR = 0.01
"""Past a surface's tip, a rock keeps this share of its strength at zero pressure."""


class Plastic(Law):
    """The stress invariant is at most strength + 2 regularisation (plastic strain rate)."""

    def __init__(self, section: Plasticity) -> None:
        self._section = section
        self._surface = YIELD_SURFACES[section.criterion](section)
        softening = as_tuple(section.softening)
        self.reads = self._surface.reads | {STRAIN_RATE} | {part.by for part in softening}
        if self._surface.reads_pressure:
            # Before there is a flow, the lithostatic pressure stands in for the full one.
            self.reads |= {LITHOSTATIC_PRESSURE}
            if section.pressure == "full":
                self.reads |= {FULL_PRESSURE}

    def _softened(self, name: str, intact: float, inputs: MaterialInputs) -> Any:
        """Return the cohesion, friction or factor, changed linearly over each range of strain."""
        xp = inputs.xp
        value: Any = intact
        for part in as_tuple(self._section.softening):
            final = getattr(part, name)
            if final is not None:
                start, end = part.strain
                progress = (inputs.state.history[part.by] - start) / (end - start)
                value = value + xp.minimum(xp.maximum(progress, 0.0), 1.0) * (final - value)
        return value

    @once_per_inputs
    def _friction(self, inputs: MaterialInputs) -> Friction:
        angle = self._softened("friction", self._section.friction, inputs) * (math.pi / 180)
        cohesion = self._softened("cohesion", self._section.cohesion or 0.0, inputs)
        return Friction(inputs.xp.sin(angle), cohesion * inputs.xp.cos(angle))

    @once_per_inputs
    def _weakening(self, inputs: MaterialInputs) -> Array:
        return self._softened("factor", 1.0, inputs)

    def strength(self, inputs: MaterialInputs, deformation: Deformation) -> Array:
        """Return the yield stress, as a second invariant."""
        xp = inputs.xp
        zero = xp.zeros(1)
        pressure = zero
        if FULL_PRESSURE in self.reads and deformation.pressure is not None:
            pressure = deformation.pressure
        elif LITHOSTATIC_PRESSURE in self.reads:
            pressure = inputs.lithostatic_pressure
        lode = zero if deformation.lode_angle is None else deformation.lode_angle
        friction = self._friction(inputs)
        floor = TENSILE_FLOOR * self._surface.strength(zero, zero, friction, xp)
        strength = xp.maximum(self._surface.strength(pressure, lode, friction, xp), floor)
        return xp.maximum(self._weakening(inputs) * strength, self._section.minimum_strength)

    def __call__(self, ductile: Array, inputs: MaterialInputs, deformation: Deformation) -> Array:
        """Return the viscosity of a rock that has the viscosity `ductile` below yield."""
        regularisation = self._section.regularisation
        plastic = (
            self.strength(inputs, deformation) / (2 * deformation.strain_rate) + regularisation
        )
        if self._section.blend == "harmonic":
            return 1 / (1 / ductile + 1 / plastic)
        # From stress = strength + 2 regularisation (rate - stress / (2 ductile)).
        return inputs.xp.minimum(ductile, plastic / (1 + regularisation / ductile))
