"""Warnings about a model that can be run, but may not mean what its author intends."""

from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import density_reads, resolved_materials


def model_warnings(model: Model) -> list[str]:
    """Return the warnings for a checked model, each of which says what to change."""
    return [*_double_buoyancy_warnings(model), *_missing_heating_warnings(model)]


def _double_buoyancy_warnings(model: Model) -> list[str]:
    """Warn where `flow.rayleigh` and a material both describe thermal expansion."""
    warnings = []
    if not (model.flow.rayleigh and model.flow.gravity):
        return []
    for material in resolved_materials(model):
        if not material.rayleigh:
            warnings.append(
                f"flow.rayleigh and {material.key}.expansivity both give thermal buoyancy, so that "
                "material takes only its expansivity. Remove one of them."
            )
        elif "T" in density_reads(material.section, model):
            warnings.append(
                f"{material.key}.density reads T, and that buoyancy adds to flow.rayleigh's. If "
                "both stand for thermal expansion, remove one of them."
            )
    return warnings


def _missing_heating_warnings(model: Model) -> list[str]:
    """Warn where an approximation should add adiabatic and shear heating, but Di is zero."""
    approximation = model.flow.approximated
    if approximation.kind == "boussinesq" or approximation.dissipation or model.conductive:
        return []
    if not any(material.expansivity for material in model.materials.values()):
        return []
    return [
        f"flow.approximation is {approximation.kind}, but there is no adiabatic or shear heating. "
        "Give the materials a heat_capacity and a conductivity."
    ]
