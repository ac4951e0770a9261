"""A model's materials, each with the defaults that it takes from the `flow` section.

A model that lists no materials has one implicit material, which takes all of those defaults.
"""

from dataclasses import dataclass

from gpugeo.config.model import Model
from gpugeo.config.sections.flow import Viscosity
from gpugeo.config.sections.materials import Material, listed


@dataclass(frozen=True)
class ResolvedMaterial:
    """One material of a checked model, with nothing left to look up elsewhere."""

    key: str
    """Where the model defines it, for messages"""
    section: Material
    viscosity: Viscosity | None
    """The viscosity law in series with its creep: its own, `flow.viscosity`, or none"""
    viscosity_key: str
    minimum_viscosity: float | None
    maximum_viscosity: float | None

    @property
    def yields(self) -> bool:
        """Whether it has a yield stress, by `plasticity` or by the viscoplastic law."""
        is_viscoplastic = self.viscosity is not None and self.viscosity.yield_stress is not None
        return is_viscoplastic or self.section.plasticity is not None


def resolved_materials(model: Model) -> list[ResolvedMaterial]:
    """Return the materials of a checked model in their order; there is always at least one."""
    sections = {f"materials.{name}": section for name, section in model.materials.items()}
    sections = sections or {"flow": Material()}
    return [_resolve(model, key, section) for key, section in sections.items()]


def _resolve(model: Model, key: str, section: Material) -> ResolvedMaterial:
    viscosity = section.viscosity
    viscosity_key = f"{key}.viscosity"
    if viscosity is None and not listed(section.creep):
        viscosity = model.flow.viscosity
        viscosity_key = "flow.viscosity"
    assert viscosity is None or isinstance(viscosity, Viscosity)
    minimum, maximum = model.viscosity_bounds(section)
    return ResolvedMaterial(key, section, viscosity, viscosity_key, minimum, maximum)


def can_yield(model: Model) -> bool:
    """Return whether any material of a checked model has a yield stress."""
    return any(material.yields for material in resolved_materials(model))
