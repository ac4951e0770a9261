"""The composite rheology of one material: its elements in series, its yield stress and bounds."""

from dataclasses import dataclass, replace

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.config.sections.materials import Plasticity, as_tuple
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import STRAIN_RATE, Law, combined_reads, once_per_inputs
from gpugeo.materials.rheology.creep import LinearCreep, creep_law, series_viscosity
from gpugeo.materials.rheology.elasticity import MaxwellElasticity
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
class Viscosities:
    """A material's viscosity, and those on the way to it. Each is (cells, points)."""

    effective: Array
    ductile: Array
    """Before `plasticity` and the lower bound"""
    of_law: Array | None
    """That of the viscosity law alone, for the checks that follow"""


class CompositeRheology(Law):
    """A material's parts act in this order, and any of them may be absent:

    1. The viscosity law, each creep mechanism and elasticity lie in series, under one stress.
    2. The Bingham stress adds to that stress, and the upper bound caps the viscosity.
    3. Plasticity limits the stress.
    4. The lower bound is the floor.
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

    def compliance(self, inputs: MaterialInputs, old_stress: Array) -> Array:
        """Return 1 / elastic viscosity, with creep as it is under the invariant `old_stress`."""
        assert self.elasticity is not None
        xp = inputs.xp
        log_stress = xp.log(old_stress + 1e-300)
        fluidity = sum(law.fluidity(log_stress, inputs) for law in self._nonlinear_creep)
        fluidity = fluidity + self._linear_fluidity(inputs)
        if self._minimum:
            fluidity = xp.minimum(fluidity, 1 / self._minimum)
        if self._maximum:
            fluidity = xp.maximum(fluidity, 1 / self._maximum)
        return self.elasticity.compliance(fluidity, inputs)

    def _in_series(
        self, inputs: MaterialInputs, strain_rate: Array, of_law: Array, compliance: Array | None
    ) -> Array:
        if not (self._linear_creep or self._nonlinear_creep) and compliance is None:
            return of_law
        fluidity = self._linear_fluidity(inputs)
        if self.law and STRAIN_RATE in self.law.reads:
            fluidity = 1 / of_law + fluidity
        if compliance is not None:
            # A material with no shear modulus has no compliance away from those that have one.
            fluidity = compliance + fluidity + 1e-300
        if not self._nonlinear_creep:
            return 1 / fluidity
        mechanisms = list(self._nonlinear_creep)
        if self.law or self._linear_creep or compliance is not None:
            mechanisms.append(LinearCreep(inputs.xp.log(fluidity / 2)))
        return series_viscosity(mechanisms, strain_rate, inputs)

    def __call__(
        self,
        inputs: MaterialInputs,
        deformation: Deformation,
        compliance: Array | None,
        yields: bool = True,
    ) -> Viscosities:
        """Return the viscosities, or what they would be if nothing `yields`.

        `compliance` is 1 / elastic viscosity, of all the materials at each point together.
        """
        xp = inputs.xp
        strain_rate = deformation.strain_rate
        of_law = self.law(inputs, strain_rate, yields) if self.law else None
        ductile = self._in_series(inputs, strain_rate, of_law, compliance)
        if self._bingham_stress:
            ductile = ductile + self._bingham_stress / (2 * strain_rate)
        if self._maximum:
            ductile = xp.minimum(ductile, _in_series_with(self._maximum, compliance))
        effective = ductile
        if self._plastic and yields:
            effective = self._plastic(ductile, inputs, deformation)
        if self._minimum:
            effective = xp.maximum(effective, _in_series_with(self._minimum, compliance))
        return Viscosities(effective, ductile, of_law)

    def plastic_share(
        self, inputs: MaterialInputs, deformation: Deformation, compliance: Array | None
    ) -> Array:
        """Return the share of the strain rate that is plastic.

        The rest is the rate at which the rock would deform under the same stress if it did not
        yield. Where that is linear, the share is 1 - viscosity / unyielded viscosity.
        """
        xp = inputs.xp
        viscosities = self(inputs, deformation, compliance)
        effective = viscosities.effective
        unyielded = viscosities.ductile
        if self.law and self.law.yields:
            unyielded = self(inputs, deformation, compliance, yields=False).ductile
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
            ductile = self(inputs, slower, compliance, yields=False).ductile
            new_excess = xp.log(ductile / effective) + x
            secant = (new_excess - excess) * step / (step**2 + 1e-300)
            slope = xp.maximum(secant, LEAST_SLOPE)
            # A rock that does not yield has no excess, and keeps none.
            excess = new_excess * (step != 0)
        return xp.maximum(1 - xp.exp(x - excess / slope), 0.0)


def _in_series_with(bound: float, compliance: Array | None) -> Array:
    """A bound is on the viscous part, so it never makes a rock stiffer than its elasticity."""
    return bound if compliance is None else 1 / (1 / bound + compliance)
