"""A model's materials, each with the defaults that it takes from the `flow` section.

A model that lists no materials has one implicit material, which takes all of those defaults.
"""

import math
from dataclasses import dataclass
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.flow import Viscosity
from gpugeo.config.sections.materials import Material, as_tuple

SAME_DISSIPATION = 1e-6
"""Materials whose dissipation numbers differ by a smaller share have the same one."""


@dataclass(frozen=True)
class ResolvedMaterial:
    """One material of a checked model, with nothing left to look up elsewhere."""

    key: str
    """Where the model defines it, for messages"""
    section: Material
    rayleigh: float
    """`flow.rayleigh`, or 0 if its own expansivity gives its thermal buoyancy"""
    viscosity: Viscosity | None
    """The viscosity law in series with its creep: its own, `flow.viscosity`, or none"""
    viscosity_key: str
    minimum_viscosity: float | None
    maximum_viscosity: float | None
    max_contrast: float | None
    max_cell_contrast: float | None

    @property
    def limits_contrast(self) -> bool:
        return bool(self.max_contrast or self.max_cell_contrast)

    @property
    def rheology(self) -> tuple[Any, ...]:
        """All that decides its viscosity, by which materials can be compared."""
        section = self.section
        own = (section.creep, section.bingham_stress, section.plasticity, section.shear_modulus)
        bounds = (self.minimum_viscosity, self.maximum_viscosity)
        return (self.viscosity, *own, *bounds, self.max_contrast, self.max_cell_contrast)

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
    shared: Any = model.flow.viscosity
    law: Any = section.viscosity
    law_key = f"{key}.viscosity"
    if law is None and not as_tuple(section.creep):
        law = shared
        law_key = "flow.viscosity"
    # Creep has no keys of its own for the limits on contrast. The limit within a cell serves the
    # solver, and so holds for a material's own law too.
    limits = law or shared
    minimum, maximum = model.viscosity_bounds(section)
    expands = section.expansivity and section.density and model.flow.gravity
    return ResolvedMaterial(
        key=key,
        section=section,
        rayleigh=0.0 if expands else model.flow.rayleigh,
        viscosity=law,
        viscosity_key=law_key,
        minimum_viscosity=minimum,
        maximum_viscosity=maximum,
        max_contrast=limits.max_contrast,
        max_cell_contrast=limits.max_cell_contrast or shared.max_cell_contrast,
    )


def rheologies_differ(model: Model) -> bool:
    """Return whether any two materials of a checked model have different rheologies."""
    first, *others = resolved_materials(model)
    return any(other.rheology != first.rheology for other in others)


def can_yield(model: Model) -> bool:
    """Return whether any material of a checked model has a yield stress."""
    return any(material.yields for material in resolved_materials(model))


def density_reads(material: Material, model: Model) -> frozenset[str]:
    """Return the variables of a material's density. A param of the same name hides one."""
    return variables_of(material.density).difference(model.params)


def reference_dissipation(model: Model) -> float | None:
    """Return Di of the default reference state, or None if the materials have no single one.

    It is `flow.approximation.dissipation`, or else expansivity g / heat capacity of materials that
    have thermal properties.
    """
    given = model.flow.approximated.dissipation
    if given or not model.conductive:
        return given
    numbers = []
    for material in resolved_materials(model):
        section = material.section
        per_mass = section.expansivity * (model.flow.gravity or 0.0)
        if "T" in density_reads(section, model):
            return None
        if material.rayleigh:
            if not (section.density and isinstance(section.density, float)):
                return None
            per_mass += material.rayleigh / section.density
        numbers.append(per_mass / (section.heat_capacity or math.inf))
    agree = math.isclose(min(numbers), max(numbers), rel_tol=SAME_DISSIPATION)
    return numbers[0] if agree else None
