"""Checks of compressibility, inertia, rotation, radioactive decay and the core."""

from typing import Any

from gpugeo.config.checks.common import (
    refuse_unused_keys,
)
from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import reference_dissipation
from gpugeo.config.sections.materials import as_tuple
from gpugeo.errors import InputError

_HEATING_KEYS = ("dissipation", "temperature_offset")
_ANELASTIC_KEYS = (*_HEATING_KEYS, "density", "temperature", "table")
_APPROXIMATION_KEYS = {"extended": _HEATING_KEYS, "tala": _ANELASTIC_KEYS, "ala": _ANELASTIC_KEYS}
"""The keys that each kind of `flow.approximation` reads."""


def check_fluid(model: Model, dim: int) -> None:
    """Refuse terms of the momentum and energy equations that the model cannot support."""
    _check_approximation(model)
    _check_momentum(model, dim)
    if model.heat:
        _check_thermal_evolution(model)


def _check_approximation(model: Model) -> None:
    approximation = model.flow.approximated
    path = "flow.approximation"
    refuse_unused_keys(approximation, path, "kind", _APPROXIMATION_KEYS)
    if approximation.kind != "boussinesq" and not model.heat:
        raise InputError("needs a temperature. Add a heat section.", path)
    if approximation.dissipation and not (model.flow.rayleigh or model.conductive):
        raise InputError(
            "viscous heating goes as Di / Ra. Give this, or materials with thermal properties.",
            "flow.rayleigh",
        )
    if approximation.table and (
        approximation.density is not None or approximation.temperature is not None
    ):
        raise InputError("sets density and temperature. Remove it, or those.", f"{path}.table")
    has_profile = approximation.table or approximation.density is not None
    if approximation.compressible and not has_profile and reference_dissipation(model) is None:
        raise InputError(
            "the materials have no one value of expansivity g / heat_capacity to set the reference "
            "density. Give this, or a density or table.",
            f"{path}.dissipation",
        )


def _check_momentum(model: Model, dim: int) -> None:
    """Check the terms that go beyond incompressible Stokes flow under uniform gravity."""
    flow = model.flow
    extra_terms = {
        "approximation": flow.approximated.compressible,
        "inertia": bool(flow.inertia),
        "rotation": any(flow.spin),
    }
    for name, is_used in extra_terms.items():
        if not is_used:
            continue
        if model.solver.element != "q2p1":
            raise InputError("needs solver.element=q2p1. Set that.", f"flow.{name}")
        if model.free_surface or model.elastic:
            raise InputError(
                "cannot go with a free surface or elasticity. Remove one.", f"flow.{name}"
            )
    if len(flow.spin) != 3:
        raise InputError("give one number, or three.", "flow.rotation")
    if dim == 2 and any(flow.spin):
        raise InputError(
            "the Coriolis force turns a flow out of its plane. Use a 3-D mesh.", "flow.rotation"
        )
    if flow.gravity_power and not model.mesh.radial:
        raise InputError("needs radial gravity. Use an annulus or shell.", "flow.gravity_power")
    if flow.axial_rayleigh and not model.heat:
        raise InputError("needs a temperature. Add a heat section.", "flow.axial_rayleigh")


def _check_thermal_evolution(model: Model) -> None:
    """Check the source of the initial temperature, radioactive decay and the cooling core."""
    heat: Any = model.heat
    if heat.from_run and heat.from_profile:
        raise InputError("heat.from_run is given too. Remove one.", "heat.from_profile")
    for number, isotope in enumerate(heat.decay):
        if (isotope.rate is None) == (isotope.half_life is None):
            raise InputError("give either a rate or a half_life.", f"heat.decay.{number}")
    for name in ("decay", "core"):
        if model.time.mode == "steady" and getattr(heat, name):
            raise InputError("changes with time. Set time.mode=transient.", f"heat.{name}")
    if not heat.core:
        return
    parts = as_tuple(heat.walls.get("bottom"))
    if len(parts) != 1 or not isinstance(parts[0].temperature, float) or parts[0].where:
        raise InputError("is the core's first temperature. Give one number.", "heat.walls.bottom")
    if not (heat.core.radius or model.mesh.radii):
        raise InputError("this mesh has no inner radius. Give this.", "heat.core.radius")
