"""One material's viscosity, in the cells that hold some of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpugeo.config.flow_laws import filled_in
from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.materials import Material, Plasticity, listed
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.rheology.creep import fluidity_at_stress, power_law, series_viscosity
from gpugeo.materials.rheology.plasticity import YieldSurface, plastic_viscosity
from gpugeo.materials.rheology.viscosity_laws import Rheology, depends_on_rate


@dataclass(frozen=True)
class Deformation:
    """What a viscosity may depend on, each (cells, points). What no law reads is None."""

    rate: Array = None
    """Of the strain rate, to which elasticity adds old stress / (2 elastic viscosity)"""
    pressure: Array = None
    lode: Array = None
    tensor: Array = None
    """(dim (dim + 1) / 2, cells, points): that of which `rate` is the invariant"""


def viscosity_law(model: Model, name: str) -> tuple[Any, str]:
    """The law in series with a material's creep, if there is one, and its key."""
    material = model.materials[name]
    if material.viscosity is None and not listed(material.creep):
        return model.flow.viscosity, "flow.viscosity"
    return material.viscosity, f"materials.{name}.viscosity"


def is_nonlinear(model: Model, name: str) -> bool:
    material, law = model.materials[name], viscosity_law(model, name)[0]
    exponents = [filled_in(creep).exponent or 1 for creep in listed(material.creep)]
    yields = bool(material.plasticity or material.bingham_stress)
    return yields or max(exponents, default=1) > 1 or bool(law and depends_on_rate(law))


class CompositeRheology:
    """`fields` are over all cells: T, lithostatic, and what particles carry."""

    def __init__(
        self,
        model: Model,
        name: str,
        sources: FieldSources,
        points: list[Array],
        cells: Array,
        fields: Mapping[str, Array],
        time: float,
    ) -> None:
        self.material: Material = model.materials[name]
        self.cells, self.xp, self._time = cells, sources.device.xp, time
        self._least, self._most = model.viscosity_bounds(self.material)
        law, key = viscosity_law(model, name)
        self._fields = {n: values[cells] for n, values in fields.items() if values is not None}
        self._law = law and Rheology(law, [axis[cells] for axis in points], sources, key)
        self._zeros = sources.device.zeros(self._fields["lithostatic"].shape)
        conditions = self._fields.get("T"), self._fields["lithostatic"], model.flow.gas_constant
        self._powers = [
            power_law(filled_in(creep), *conditions, self.xp)
            for creep in listed(self.material.creep)
        ]
        plasticity = self.material.plasticity
        self._surface = (
            YieldSurface(plasticity, self._fields, self.xp)
            if isinstance(plasticity, Plasticity)
            else None
        )

    def _law_fluidity(self, rate: Array) -> Array:
        carried = {
            n: self._fields[n] for n in variables_of(self._law.law.value) if n in self._fields
        }
        return 1 / self._law(self._fields.get("T"), rate, self._time, carried)

    @cached_property
    def _linear(self) -> Any:
        """1 / viscosity of all that does not depend on strain rate; None if there is nothing."""
        parts = [2 * self.xp.exp(self._zeros + log) for log, n in self._powers if n == 1]
        parts += [self._law_fluidity(None)] if self._law and not self._law.nonlinear else []
        return sum(parts) if parts else None

    def compliance(self, stress: Array, step: float) -> Array:
        """1 / elastic viscosity, given the old stress's invariant over all cells.

        That viscosity is G dt (exp(a) - 1) / a with a = G dt / viscosity, which makes a step of
        a linear Maxwell body at a steady strain rate exact.
        """
        xp, spring = self.xp, (self.material.shear_modulus or 0) * step
        powers = [power for power in self._powers if power[1] > 1]
        fluidity = self._zeros + fluidity_at_stress(powers, stress[self.cells], xp)
        fluidity = fluidity if self._linear is None else fluidity + self._linear
        fluidity = xp.minimum(fluidity, 1 / self._least) if self._least else fluidity
        relaxed = (
            xp.minimum(spring * xp.maximum(fluidity, 1 / (self._most or 1e300)), 100.0) + 1e-30
        )
        return relaxed / (2 * xp.exp(relaxed / 2) * xp.sinh(relaxed / 2)) / spring

    def _ductile(self, rate: Array, compliance: Any) -> Array:
        """Creep, the viscosity law and the spring in series, under the upper bound."""
        xp, fluidity = self.xp, self._linear
        if self._law and self._law.nonlinear:
            fluidity = self._law_fluidity(rate) + (0.0 if fluidity is None else fluidity)
        if compliance is not None:
            fluidity = compliance + (1e-300 if fluidity is None else fluidity)
        powers = [power for power in self._powers if power[1] > 1]
        if powers:
            linear = [] if fluidity is None else [(xp.log(fluidity / 2), 1.0)]
            viscosity = series_viscosity([*powers, *linear], rate, xp)
        else:
            viscosity = 1 / fluidity
        if self.material.bingham_stress:
            viscosity = viscosity + self.material.bingham_stress / (2 * rate)
        return (
            xp.minimum(viscosity, _with_spring(self._most, compliance)) if self._most else viscosity
        )

    def viscosities(
        self, deformation: Deformation, compliance: Array, yields: bool
    ) -> tuple[Array, Array]:
        """In its own cells: the viscosity, and what that would be if it did not yield."""
        rate, pressure, lode, compliance = (
            None if values is None else values[self.cells]
            for values in (deformation.rate, deformation.pressure, deformation.lode, compliance)
        )
        viscosity = ductile = self._ductile(rate, compliance)
        if self._surface and yields:
            law = self._surface.law
            if pressure is None or law.pressure == "lithostatic":
                pressure = self._fields["lithostatic"]
            strength = self._surface(pressure, self.xp.zeros(1) if lode is None else lode)
            viscosity = plastic_viscosity(law, ductile, strength, rate, self.xp)
        if self._least:
            viscosity = self.xp.maximum(viscosity, _with_spring(self._least, compliance))
        return viscosity, ductile


def _with_spring(bound: float, compliance: Any) -> Any:
    """A bound is on the viscous part, so it never makes a rock stiffer than its spring."""
    return bound if compliance is None else 1 / (1 / bound + compliance)
