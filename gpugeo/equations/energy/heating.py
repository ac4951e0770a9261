"""The heating terms of the energy equation: radiogenic, adiabatic and shear heating, and others.

To add one, write its class and list it in `heating_terms`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.sections.planet import Decay
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.inputs.source import FieldSource
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.model import MaterialModel, MaterialOutputs


@dataclass(frozen=True)
class HeatingInputs:
    """What a heating term may read."""

    materials: MaterialOutputs
    capacity: Any
    """C as the equation has it: (cells, points), or a number"""
    solution: SolutionFields | None
    """The flow, which every term that `reads_flow` is given"""

    @property
    def flow(self) -> SolutionFields:
        assert self.solution is not None
        return self.solution


@dataclass(frozen=True)
class Heating:
    """What a term adds to H, c and C in C DT/Dt = div(k grad T) + H - c T.

    Each is (cells, points), or a number.
    """

    source: Any = 0.0
    reaction: Any = 0.0
    capacity: Any = 0.0


class HeatingTerm(ABC):
    """A source of heat by volume, which may be linear in T and in DT/Dt."""

    reads_flow = False

    @abstractmethod
    def __call__(self, inputs: HeatingInputs) -> Heating: ...


def undecayed_share(isotopes: Sequence[Decay], time: float) -> float:
    """Return the sum of share exp(-rate t) over the isotopes, or 1 if there are none."""
    if not isotopes:
        return 1.0
    total = 0.0
    for isotope in isotopes:
        rate = isotope.rate or math.log(2) / (isotope.half_life or math.inf)
        total += isotope.share * math.exp(-rate * time)
    return total


class InternalHeating(HeatingTerm):
    """H = C `heat.heating`, less what has decayed."""

    def __init__(self, rate: FieldSource, isotopes: Sequence[Decay]) -> None:
        self._rate = rate
        self._isotopes = isotopes

    def __call__(self, inputs: HeatingInputs) -> Heating:
        conditions = inputs.materials.inputs
        rate = self._rate.cached(conditions.points, t=conditions.time)
        return Heating(undecayed_share(self._isotopes, conditions.time) * rate * inputs.capacity)


class RadiogenicHeating(HeatingTerm):
    """H = the materials' `heat_production`, less what has decayed."""

    def __init__(self, isotopes: Sequence[Decay]) -> None:
        self._isotopes = isotopes

    def __call__(self, inputs: HeatingInputs) -> Heating:
        conditions = inputs.materials.inputs
        undecayed = undecayed_share(self._isotopes, conditions.time)
        return Heating(conditions.state.in_rock(undecayed * inputs.materials.heat_production))


class AdiabaticHeating(HeatingTerm):
    """H = -rho alpha g u_up (T + T0), implicit in T: rock cools as it rises and expands.

    rho alpha g is C Di if the model gives a dissipation number, and else the materials' own.
    """

    reads_flow = True

    def __init__(self, dissipation_number: float, temperature_offset: float) -> None:
        self._dissipation_number = dissipation_number
        self._temperature_offset = temperature_offset

    def __call__(self, inputs: HeatingInputs) -> Heating:
        flow = inputs.flow
        if self._dissipation_number:
            reaction = inputs.capacity * self._dissipation_number * flow.upward_velocity
        else:
            scaled_up = flow.stokes.body_force.scaled_up
            against_gravity = sum(flow.velocity[axis] * up for axis, up in scaled_up.items())
            reaction = flow.in_rock(inputs.materials.buoyancy_per_degree * against_gravity)
        return Heating(source=-reaction * self._temperature_offset, reaction=reaction)


class ShearHeating(HeatingTerm):
    """H = scale (stress : strain rate), which is also called viscous dissipation.

    The scale is 1 where the materials have a heat capacity. Otherwise the equation is divided by
    that capacity, and the scale is its inverse, which is Di / Ra in any units.
    """

    reads_flow = True

    def __init__(self, scale: float) -> None:
        self._scale = scale

    def __call__(self, inputs: HeatingInputs) -> Heating:
        return Heating(self._scale * inputs.flow.dissipation)


class PluginHeating(HeatingTerm):
    """H = C times the rate of warming that each plug-in's `heating` gives."""

    reads_flow = True

    def __init__(self, sources: FieldSources) -> None:
        self._sources = sources

    def __call__(self, inputs: HeatingInputs) -> Heating:
        flow = inputs.flow
        rates = self._sources.plugin_terms("heating", flow.position, **flow.for_plugins("heating"))
        return Heating(inputs.capacity * sum(rates))


def heating_terms(model: Model, materials: MaterialModel) -> list[HeatingTerm]:
    """Return the terms that a checked model with heat has."""
    heat = model.heat
    assert heat is not None
    sources = materials.sources
    approximation = model.flow.approximated
    dissipation = approximation.dissipation
    terms: list[HeatingTerm] = []
    if heat.heating:
        terms.append(InternalHeating(sources.of(heat.heating, "heat.heating"), heat.decay))
    if materials.produces_heat:
        terms.append(RadiogenicHeating(heat.decay))
    if approximation.kind != "boussinesq" and (dissipation or materials.has_heat_capacity):
        scale = 1.0 if materials.has_heat_capacity else dissipation / abs(model.flow.rayleigh)
        terms.append(ShearHeating(scale))
        terms.append(AdiabaticHeating(dissipation, approximation.temperature_offset))
    if sources.hooks.defines("heating"):
        terms.append(PluginHeating(sources))
    return terms
