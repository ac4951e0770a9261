"""A material's thermal properties: heat capacity, conductivity and radiogenic heat production."""

from gpugeo.config.declare import Formula
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.equation_of_state import Density
from gpugeo.materials.law import TEMPERATURE, Law
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.state import MaterialInputs


class GivenProperty(Law):
    """A property that is the value of a field source, as conductivity and heat production are."""

    def __init__(self, formula: Formula, key: str, sources: FieldSources) -> None:
        self.source = sources.of(formula, key)
        self.reads = self.source.reads

    def __call__(self, inputs: MaterialInputs) -> Array | float:
        return self.source.pointwise(inputs.points, **inputs.variables)


class HeatCapacity(Law):
    """rho c_p, the heat capacity by volume, with rho at the material's reference temperature."""

    def __init__(self, density: Density, specific_heat: float) -> None:
        self._density = density
        self._specific_heat = specific_heat
        self.source = density.source
        self.reads = density.reads - {TEMPERATURE}

    def __call__(self, inputs: MaterialInputs) -> Array | float:
        return self._specific_heat * self._density.at_reference_temperature(inputs)


class UnitHeatCapacity(Law):
    """The heat capacity of a material that has only `heat.diffusivity`.

    The energy equation is then divided by the true capacity on top. The capacity in it is the
    reference density over the surface's, and the conductivity is the diffusivity.
    """

    def __init__(self, reference: ReferenceState) -> None:
        self._reference = reference

    def __call__(self, inputs: MaterialInputs) -> Array | float:
        return self._reference.density
