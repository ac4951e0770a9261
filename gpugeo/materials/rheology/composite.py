"""The composite rheology of one material: its elements in series, its yield stress and bounds."""

from dataclasses import dataclass, replace

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.config.sections.materials import Plasticity, as_tuple
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import STRAIN_RATE, Law, combined_reads, once_per_inputs
from gpugeo.materials.rheology.creep import LinearCreep, creep_law, series_viscosity
from gpugeo.materials.rheology.elasticity import MaxwellElasticity, MaxwellStep
from gpugeo.materials.rheology.limits import ContrastLimits
from gpugeo.materials.rheology.plasticity import Plastic
from gpugeo.materials.rheology.viscosity_laws import ViscosityLaw
from gpugeo.materials.state import Deformation, MaterialInputs

# Finding the ductile strain rate under a given stress.
SECANT_STEPS = 5
"""One is exact for a power law. These suffice for several in series, and for a bound's kink."""
LEAST_SLOPE = 0.01
"""Of ln(stress) against ln(rate): that of the largest stress exponent allowed"""
LARGEST_LOG_STEP = 10.0
"""Under a Bingham stress there is no such rate, and the search must end at a small one."""


@dataclass(frozen=True)
class SeriesViscosity:
    """The viscosity of a material's elements in series. Each is (cells, points)."""

    value: Array
    law_viscosity: Array | None
    """That of the viscosity law alone, for the checks that follow"""


@dataclass(frozen=True)
class Viscosities:
    """A material's viscosity, and that before `plasticity` and the lower bound: (cells, points)."""

    effective: Array
    ductile: Array


class CompositeRheology(Law):
    """A material's parts act in this order, and any of them may be absent:

    1. The viscosity law, each creep mechanism and elasticity lie in series, under one stress.
    2. The limits on the contrast bound the viscous elements among those.
    3. The Bingham stress adds to the stress, and the upper bound caps the viscosity.
    4. Plasticity limits the stress.
    5. The lower bound is the floor.

    The limits depend on many points. So `in_series` and `complete` are two pointwise passes,
    between which the caller finds them.
    """

    def __init__(
        self, material: ResolvedMaterial, sources: FieldSources, gas_constant: float
    ) -> None:
        section = material.section
        self._minimum = material.minimum_viscosity
        self._maximum = material.maximum_viscosity
        self._bingham_stress = section.bingham_stress
        self.law = None
        if material.viscosity:
            self.law = ViscosityLaw(material.viscosity, material.viscosity_key, sources)
        creep = [creep_law(entry, gas_constant) for entry in as_tuple(section.creep)]
        self._linear_creep = [law for law in creep if STRAIN_RATE not in law.reads]
        self._nonlinear_creep = [law for law in creep if STRAIN_RATE in law.reads]
        self._has_creep = bool(creep)
        self._plastic = None
        if isinstance(section.plasticity, Plasticity):
            self._plastic = Plastic(section.plasticity)
        self.elasticity = None
        if section.shear_modulus:
            self.elasticity = MaxwellElasticity(section.shear_modulus)
        self.reads = combined_reads([self.law, *creep, self._plastic, self.elasticity])
        if self._bingham_stress:
            self.reads |= {STRAIN_RATE}
        has_nonlinear_law = self.law and STRAIN_RATE in self.law.reads and not self.law.yields
        self._is_ductile_nonlinear = bool(
            self._nonlinear_creep or self._bingham_stress or has_nonlinear_law
        )

    @once_per_inputs
    def _linear_fluidity(self, inputs: MaterialInputs) -> Array:
        """Return 1 / viscosity of the elements that do not depend on strain rate, or else 0."""
        fluidity: Array = sum(law.fluidity(0.0, inputs) for law in self._linear_creep)
        if self.law and STRAIN_RATE not in self.law.reads:
            fluidity = fluidity + 1 / self.law(inputs, None)
        return inputs.as_array(fluidity)

    def maxwell_step(self, inputs: MaterialInputs, old_stress: Array) -> MaxwellStep:
        """Return the elastic step, with creep as it is under the invariant `old_stress`."""
        assert self.elasticity is not None
        xp = inputs.xp
        log_stress = xp.log(old_stress + 1e-300)
        fluidity = sum(law.fluidity(log_stress, inputs) for law in self._nonlinear_creep)
        fluidity = fluidity + self._linear_fluidity(inputs)
        if self._minimum:
            fluidity = xp.minimum(fluidity, 1 / self._minimum)
        if self._maximum:
            fluidity = xp.maximum(fluidity, 1 / self._maximum)
        return self.elasticity.step(fluidity, inputs)

    def in_series(
        self,
        inputs: MaterialInputs,
        strain_rate: Array,
        elastic_fluidity: Array | None,
        yields: bool = True,
    ) -> SeriesViscosity:
        """Return the viscosity of the law, the creep and elasticity under one stress.

        `elastic_fluidity` is 1 / elastic viscosity. Unless it `yields`, a viscoplastic law is taken
        with no yield stress.
        """
        law_viscosity: Array = self.law(inputs, strain_rate, yields) if self.law else None
        if not self._has_creep and elastic_fluidity is None:
            return SeriesViscosity(law_viscosity, law_viscosity)
        fluidity = self._linear_fluidity(inputs)
        if self.law and STRAIN_RATE in self.law.reads:
            fluidity = 1 / law_viscosity + fluidity
        if elastic_fluidity is not None:
            # A material with no shear modulus has none away from those that have one.
            fluidity = elastic_fluidity + fluidity + 1e-300
        if not self._nonlinear_creep:
            return SeriesViscosity(1 / fluidity, law_viscosity)
        mechanisms = list(self._nonlinear_creep)
        if self.law or self._linear_creep or elastic_fluidity is not None:
            mechanisms.append(LinearCreep(inputs.xp.log(fluidity / 2)))
        return SeriesViscosity(series_viscosity(mechanisms, strain_rate, inputs), law_viscosity)

    def within_bounds(self, viscous: Array, inputs: MaterialInputs) -> Array:
        """Return the viscosity of creep as bounded, since cold creep alone is all but infinite.

        A viscosity law has bounds of its own.
        """
        if self._has_creep and self._minimum:
            viscous = inputs.xp.maximum(viscous, self._minimum)
        if self._has_creep and self._maximum:
            viscous = inputs.xp.minimum(viscous, self._maximum)
        return viscous

    def complete(
        self,
        in_series: Array,
        limits: ContrastLimits,
        inputs: MaterialInputs,
        deformation: Deformation,
        elastic_fluidity: Array | None,
        yields: bool = True,
    ) -> Viscosities:
        """Return the viscosities, given that `in_series`. Plasticity acts only if it `yields`."""
        xp = inputs.xp
        ductile = in_series
        if limits.minimum is not None:
            ductile = xp.maximum(ductile, _in_series_with(limits.minimum, elastic_fluidity))
        if limits.maximum is not None:
            ductile = xp.minimum(ductile, _in_series_with(limits.maximum, elastic_fluidity))
        if self._bingham_stress:
            ductile = ductile + self._bingham_stress / (2 * deformation.strain_rate)
        if self._maximum:
            ductile = xp.minimum(ductile, _in_series_with(self._maximum, elastic_fluidity))
        effective = ductile
        if self._plastic and yields:
            effective = self._plastic(ductile, inputs, deformation)
        if self._minimum:
            effective = xp.maximum(effective, _in_series_with(self._minimum, elastic_fluidity))
        return Viscosities(effective, ductile)

    def plastic_share(
        self,
        limits: ContrastLimits,
        inputs: MaterialInputs,
        deformation: Deformation,
        elastic_fluidity: Array | None,
    ) -> Array:
        """Return the share of the strain rate that is plastic.

        The rest is the rate at which the rock would deform under the same stress if it did not
        yield. Where that is linear, the share is 1 - viscosity / unyielded viscosity.
        """
        xp = inputs.xp
        has_viscoplastic_law = self.law and self.law.yields
        if has_viscoplastic_law:
            # These are the limits of the yielded law, which would hide how much it has yielded.
            limits = ContrastLimits()

        def viscosities(at: Deformation, yields: bool) -> Viscosities:
            series = self.in_series(inputs, at.strain_rate, elastic_fluidity, yields)
            return self.complete(series.value, limits, inputs, at, elastic_fluidity, yields)

        yielded = viscosities(deformation, yields=True)
        effective = yielded.effective
        unyielded = yielded.ductile
        if has_viscoplastic_law:
            unyielded = viscosities(deformation, yields=False).ductile
        if not self._is_ductile_nonlinear:
            return xp.maximum(1 - effective / unyielded, 0.0)

        # The secant method for x = ln(ductile rate / strain rate), on ln(ductile stress / stress).
        x = 0.0
        excess = xp.maximum(xp.log(unyielded / effective), 0.0)
        slope = 1.0
        for _ in range(SECANT_STEPS):
            step = -xp.minimum(excess / slope, LARGEST_LOG_STEP)
            x = x + step
            slower = replace(deformation, strain_rate=deformation.strain_rate * xp.exp(x))
            ductile = viscosities(slower, yields=False).ductile
            new_excess = xp.log(ductile / effective) + x
            secant = (new_excess - excess) * step / (step**2 + 1e-300)
            slope = xp.maximum(secant, LEAST_SLOPE)
            # A rock that does not yield has no excess, and keeps none.
            excess = new_excess * (step != 0)
        return xp.maximum(1 - xp.exp(x - excess / slope), 0.0)


def _in_series_with(bound: Array | float, elastic_fluidity: Array | None) -> Array:
    """A bound is on the viscous part, so it never makes a rock stiffer than its elasticity."""
    return bound if elastic_fluidity is None else 1 / (1 / bound + elastic_fluidity)
