"""Equations of state: a material's density, and the buoyancy that a Rayleigh number gives it."""

from typing import Any

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import LITHOSTATIC_PRESSURE, TEMPERATURE, Law
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.state import MaterialInputs

TEMPERATURE_NUDGE = 1e-6
"""Relative to 1 + |T|: the step of the difference that finds a formula's expansivity"""


class Density(Law):
    """rho = density compression (1 - expansivity (T - adiabat)).

    `density` is a field source, which may itself read T and the lithostatic pressure. The
    compression is the reference density over the surface's, or 1 for a density that reads the
    pressure, and so is compressed already. The adiabat starts from `reference_temperature` at the
    surface, and in an incompressible mantle stays there.
    """

    def __init__(
        self, material: ResolvedMaterial, sources: FieldSources, reference: ReferenceState
    ) -> None:
        self.source = sources.of(material.section.density, f"{material.key}.density")
        self._expansivity = material.section.expansivity
        self._adiabat = reference.adiabat(material.section.reference_temperature)
        self._reads_pressure = "pressure" in self.source.reads
        self.compression = 1.0 if self._reads_pressure else reference.density
        self.reads = self.source.reads - {"pressure"}
        if self._reads_pressure:
            self.reads |= {LITHOSTATIC_PRESSURE}
        if self._expansivity:
            self.reads |= {TEMPERATURE}

    def _as_given(self, inputs: MaterialInputs, temperature: Any) -> Array | float:
        variables = inputs.variables | {"T": temperature}
        if self._reads_pressure:
            # The fitted pressure may dip just under zero on top.
            variables["pressure"] = inputs.xp.maximum(inputs.lithostatic_pressure, 0.0)
        return self.source.pointwise(inputs.points, **variables)

    def _expansion(self, inputs: MaterialInputs) -> Array | float:
        if not self._expansivity:
            return 1.0
        return 1 - self._expansivity * (inputs.temperature - self._adiabat)

    def __call__(self, inputs: MaterialInputs) -> Array | float:
        factor = self.compression * self._expansion(inputs)
        return self._as_given(inputs, inputs.temperature) * factor

    def at_reference_temperature(self, inputs: MaterialInputs) -> Array | float:
        """Return the density that stores heat, which by Boussinesq's rule does not expand."""
        temperature = inputs.as_array(self._adiabat) if TEMPERATURE in self.source.reads else None
        return self._as_given(inputs, temperature) * self.compression

    def thermal_expansion(self, inputs: MaterialInputs) -> Array | float:
        """Return -d rho / dT, which is density times expansivity."""
        temperature = inputs.temperature
        slope = self._expansivity * self._as_given(inputs, temperature)
        if TEMPERATURE in self.source.reads:
            nudge = TEMPERATURE_NUDGE * (1 + inputs.xp.abs(temperature))
            loss = self._as_given(inputs, temperature) - self._as_given(inputs, temperature + nudge)
            slope = slope + loss / nudge * self._expansion(inputs)
        return slope * self.compression


class RayleighBuoyancy(Law):
    """The force Ra (reference density) (T - reference T), on a material with no expansivity."""

    def __init__(self, rayleigh: float, reference: ReferenceState) -> None:
        self._rayleigh = rayleigh
        self._reference = reference
        self.reads = frozenset({TEMPERATURE} if rayleigh else ())

    def __call__(self, inputs: MaterialInputs) -> Array | float:
        if not self._rayleigh:
            return 0.0
        return self._rayleigh * self._reference.thermal_anomaly(inputs.temperature)

    def per_degree(self) -> Array | float:
        """Return the derivative of the force by T."""
        return self._rayleigh * self._reference.density
