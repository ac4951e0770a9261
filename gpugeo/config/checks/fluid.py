"""Checks of compression, inertia, rotation, decay and the core."""

from typing import Any

from gpugeo.config.checks.mesh import refuse_unused
from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import reference_dissipation
from gpugeo.config.sections.materials import listed
from gpugeo.errors import InputError

_HEATING = ("dissipation", "temperature_offset")
_KIND_KEYS = {
    "extended": _HEATING,
    **dict.fromkeys(("tala", "ala"), (*_HEATING, "density", "temperature", "table")),
}


def check_fluid(model: Model, dim: int) -> None:
    _approximation(model)
    _momentum(model, dim)
    if model.heat:
        _sources(model)


def _approximation(model: Model) -> None:
    chosen, path = model.flow.approximated, "flow.approximation"
    refuse_unused(chosen, path, "kind", _KIND_KEYS)
    if chosen.kind != "boussinesq" and not model.heat:
        raise InputError("needs a temperature. Add a heat section.", path)
    if chosen.dissipation and not (model.flow.rayleigh or model.conductive):
        raise InputError(
            "viscous heating goes as Di / Ra. Give this, or materials with thermal properties.",
            "flow.rayleigh",
        )
    if chosen.table and (chosen.density is not None or chosen.temperature is not None):
        raise InputError("sets density and temperature. Remove it, or those.", f"{path}.table")
    has_profile = chosen.table or chosen.density is not None
    if chosen.compressible and not has_profile and reference_dissipation(model) is None:
        raise InputError(
            "the materials have no one value of expansivity g / heat_capacity to set the reference "
            "density. Give this, or a density or table.",
            f"{path}.dissipation",
        )


def _momentum(model: Model, dim: int) -> None:
    flow = model.flow
    used = {"approximation": flow.approximated.compressible, "inertia": flow.inertia}
    for name in (name for name, value in (used | {"rotation": any(flow.spin)}).items() if value):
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


def _sources(model: Model) -> None:
    heat: Any = model.heat
    if heat.from_run and heat.from_profile:
        raise InputError("heat.from_run is given too. Remove one.", "heat.from_profile")
    for number, isotope in enumerate(heat.decay):
        if (isotope.rate is None) == (isotope.half_life is None):
            raise InputError("give either a rate or a half_life.", f"heat.decay.{number}")
    for name in ("decay", "core") if model.time.mode == "steady" else ():
        if getattr(heat, name):
            raise InputError("changes with time. Set time.mode=transient.", f"heat.{name}")
    if not heat.core:
        return
    parts = listed(heat.walls.get("bottom"))
    if len(parts) != 1 or not isinstance(parts[0].temperature, float) or parts[0].where:
        raise InputError("is the core's first temperature. Give one number.", "heat.walls.bottom")
    if not (heat.core.radius or model.mesh.radii):
        raise InputError("this mesh has no inner radius. Give this.", "heat.core.radius")
