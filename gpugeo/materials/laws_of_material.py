"""The laws of one material, built from what the model says of it."""

from dataclasses import dataclass

from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import ResolvedMaterial, resolved_materials
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.equation_of_state import Density, RayleighBuoyancy
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.rheology.composite import CompositeRheology
from gpugeo.materials.thermal import GivenProperty, HeatCapacity, UnitHeatCapacity


@dataclass(frozen=True)
class MaterialLaws:
    """One material. Materials that share a law share its object, which is then evaluated once."""

    resolved: ResolvedMaterial
    density: Density
    buoyancy: RayleighBuoyancy
    heat_capacity: HeatCapacity | UnitHeatCapacity
    conductivity: GivenProperty
    heat_production: GivenProperty
    rheology: CompositeRheology


def laws_of_materials(
    model: Model, sources: FieldSources, reference: ReferenceState
) -> list[MaterialLaws]:
    """Return the laws of each material, or of the one implicit material if there is no other."""
    materials = resolved_materials(model)
    buoyancies = {m.rayleigh: RayleighBuoyancy(m.rayleigh, reference) for m in materials}
    unit_capacity = UnitHeatCapacity(reference)
    diffusivity = model.heat.diffusivity if model.heat else 1.0
    uniform_conductivity = GivenProperty(diffusivity, "heat.diffusivity", sources)
    laws = []
    for material in materials:
        section = material.section
        density = Density(material, sources, reference)
        capacity: HeatCapacity | UnitHeatCapacity = unit_capacity
        conductivity = uniform_conductivity
        if section.conductivity is not None and section.heat_capacity is not None:
            capacity = HeatCapacity(density, section.heat_capacity)
            key = f"{material.key}.conductivity"
            conductivity = GivenProperty(section.conductivity, key, sources)
        key = f"{material.key}.heat_production"
        production = GivenProperty(section.heat_production, key, sources)
        rheology = CompositeRheology(material, sources, model.flow.gas_constant)
        buoyancy = buoyancies[material.rayleigh]
        laws.append(
            MaterialLaws(material, density, buoyancy, capacity, conductivity, production, rheology)
        )
    return laws
