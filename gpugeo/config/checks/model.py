"""The check of a whole model, and the checks of its units, params, viscosity, walls and time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpugeo.config.checks.common import (
    check_material_exists,
    check_one_per_axis,
    check_wall_exists,
    is_set,
    refuse_unused_keys,
)
from gpugeo.config.checks.field_files import check_field_files
from gpugeo.config.checks.fluid import check_fluid
from gpugeo.config.checks.formulas import check_formulas
from gpugeo.config.checks.materials import check_materials
from gpugeo.config.checks.mesh import check_adapt, check_mesh, structured_mesh_walls
from gpugeo.config.checks.regions import check_prescribed
from gpugeo.config.checks.surfaces import check_surfaces
from gpugeo.config.declare import Declaration
from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import CONSTANTS, variables_of
from gpugeo.config.parsing.tree import build, leaves, to_tree
from gpugeo.config.parsing.units import as_quantity, quantities_in
from gpugeo.config.sections.controls import Solver
from gpugeo.config.sections.flow import FlowWall
from gpugeo.config.sections.heat import HeatWall
from gpugeo.config.walls import wall_conditions_with_keys
from gpugeo.errors import InputError

_CONTRASTS = ("contrast_temperature", "contrast_depth")
_LAW_KEYS = {
    "frank_kamenetskii": _CONTRASTS,
    "viscoplastic": (*_CONTRASTS, "yield_stress", "plastic_viscosity"),
    "arrhenius": (
        "activation_energy",
        "activation_volume",
        "temperature_offset",
        "reference_temperature",
        "reference_depth",
    ),
}
"""The keys that only some viscosity laws read."""
_RESERVED_PARAM_NAMES = ("x", "y", "z", "depth", "t", "T", "strain_rate", "s")
"""The variables of formulas that no param may hide."""
_MAX_PARAM = 1e308
"""A param of this magnitude or more counts as infinite: float64 ends at 1.8e308."""
_MAX_SCANNED_LENGTH = 10_000
"""Only this many characters of a formula are searched for units, which bounds the time taken."""


def check_model(model: Model | Mapping[str, Any]) -> Model:
    """Return the model with its short forms written out and its quantities in SI.

    Raise an InputError that names the key at fault if the model is not valid. With a mesh file,
    the caller must also call `check_on_domain` once that file is read.
    """
    tree = to_tree(model)
    model = _resolve_units(build(Model, tree), build(Model, tree, draft=True))
    _check_params(model)
    check_field_files(model)
    _check_viscosity(model, model.flow.viscosity, "flow.viscosity")
    for name, material in model.materials.items():
        if material.viscosity is not None:
            _check_viscosity(model, material.viscosity, f"materials.{name}.viscosity")
    _check_time(model)
    check_mesh(model.mesh)
    _check_solver(model.solver)
    if not model.mesh.file:
        check_on_domain(model, len(model.mesh.lattice), structured_mesh_walls(model.mesh))
    return model


def check_on_domain(model: Model, dim: int, walls: Sequence[str]) -> None:
    """Run the checks that need the number of dimensions, or the names of the mesh's walls."""
    check_materials(model, dim)
    check_surfaces(model, dim)
    check_formulas(model, dim)
    _check_flow(model, dim, walls)
    _check_heat(model, walls)
    check_prescribed(model, dim)
    check_fluid(model, dim)
    if model.adapt:
        check_adapt(model, dim, walls)
        criterion: Any
        for number, criterion in enumerate(model.adapt.criteria):
            check_material_exists(criterion.material, model, f"adapt.criteria.{number}.material")


def _resolve_units(model: Model, draft: Model) -> Model:
    """Return the model with `units` set to `si` if any of its values was written with a unit.

    `draft` is the same model with its values as written, before their conversion to numbers.
    """
    for path, value, declaration in leaves(draft):
        if isinstance(value, str) and _implies_si(path, value, declaration):
            if model.units == "dimensionless":
                raise InputError(
                    "has units, and the model is dimensionless. Remove them, or set units: si.",
                    path,
                )
            return replace(model, units="si")
    return model


def _implies_si(path: str, text: str, declaration: Declaration) -> bool:
    """Return whether a key's text has a dimension, or names a published flow law (in SI)."""
    if path.endswith(".law") and ".creep." in path:
        return True
    takes_unit = declaration.unit or declaration.variables or path.startswith("params.")
    # A dimensionless model has angles too.
    if not takes_unit or declaration.unit == "degrees":
        return False
    if declaration.variables:
        quantities = quantities_in(text[:_MAX_SCANNED_LENGTH])
        return any(quantity.dimension for _, _, quantity in quantities)
    quantity = as_quantity(text, formula=not declaration.unit)
    return bool(quantity and quantity.dimension)


def _check_solver(solver: Solver) -> None:
    refuse_unused_keys(solver, "solver", "element", {"q1p0": ("penalty",)})
    if solver.element != "q1p0":
        return
    if solver.method == "multigrid":
        raise InputError(
            "the q1p0 element is solved directly. Use direct or mumps.", "solver.method"
        )
    if solver.nonlinear == "newton":
        raise InputError("the q1p0 element has no tangent. Use picard.", "solver.nonlinear")


def _check_params(model: Model) -> None:
    for name in model.params:
        if name in _RESERVED_PARAM_NAMES or name in CONSTANTS:
            raise InputError("formulas already use this name. Choose another.", f"params.{name}")
    for path, value, _ in leaves(model.params, "params"):
        if not isinstance(value, int | float | str | None):
            raise InputError("give a number, text or a list.", path)
        if isinstance(value, int | float) and not abs(value) < _MAX_PARAM:
            raise InputError("this is not a finite number. Give one that is.", path)


def _check_viscosity(model: Model, viscosity: Any, path: str) -> None:
    refuse_unused_keys(viscosity, path, "law", _LAW_KEYS)
    if viscosity.law == "constant" and not isinstance(viscosity.value, float):
        raise InputError("give a number, or set law: formula.", f"{path}.value")
    if (viscosity.minimum or 0) > (viscosity.maximum or math.inf):
        raise InputError("is above the maximum. Lower it.", f"{path}.minimum")
    for name in ("contrast_temperature", "activation_energy", "activation_volume"):
        if not model.heat and is_set(viscosity, name):
            raise InputError("needs a temperature. Add a heat section.", f"{path}.{name}")


def _wall_parts(
    conditions: Mapping[str, Any], walls: Sequence[str], path: str
) -> Iterator[tuple[str, Any]]:
    """Yield (key, condition) for each part of each wall, and refuse a wall that the mesh lacks."""
    for name in conditions:
        if name != "all":
            check_wall_exists(name, walls, f"{path}.{name}")
        yield from wall_conditions_with_keys(conditions, name, path)


def _check_flow(model: Model, dim: int, walls: Sequence[str]) -> None:
    """Check the body force and the velocity boundary conditions."""
    check_one_per_axis(dim, model.flow.force, "flow.force")
    part: FlowWall
    for path, part in _wall_parts(model.flow.walls, walls, "flow.walls"):
        has_kind = part.kind is not None
        has_values = part.velocity is not None or part.traction is not None
        if part.friction is not None:
            _check_wall_friction(model, part, f"{path}.friction")
        if has_kind == has_values and (has_kind or part.friction is None):
            raise InputError("give either a kind, or a velocity or traction.", path)
        check_material_exists(part.material, model, f"{path}.material")
        check_one_per_axis(dim, part.velocity, f"{path}.velocity")
        check_one_per_axis(dim, part.traction, f"{path}.traction")
        for speed, traction in zip(part.velocity or (), part.traction or (), strict=False):
            if speed is not None and traction not in (None, 0):
                raise InputError(
                    "a component has both a velocity and a traction. Set one to null.", path
                )


def _check_wall_friction(model: Model, part: FlowWall, path: str) -> None:
    friction: Any = part.friction
    leaves_a_component_free = part.velocity is not None and None in part.velocity
    if part.kind not in (None, "no_slip") or part.traction or leaves_a_component_free:
        raise InputError(
            "needs a wall that is at rest, or has every component of its velocity. Give those, "
            "and no other kind or traction.",
            path,
        )
    if not (friction.angle or friction.cohesion):
        raise InputError("has no strength. Give an angle or a cohesion, or use free_slip.", path)
    if friction.angle and not model.flow.gravity:
        raise InputError("needs the weight of materials. Give flow.gravity.", f"{path}.angle")


def _check_heat(model: Model, walls: Sequence[str]) -> None:
    """Check the initial temperature and the thermal boundary conditions."""
    if not model.heat:
        if model.flow.rayleigh:
            raise InputError("buoyancy needs a temperature. Add a heat section.", "flow.rayleigh")
        return
    has_earlier_temperature = model.heat.from_run or model.heat.from_profile
    if "T" in variables_of(model.heat.initial) and not has_earlier_temperature:
        raise InputError(
            "reads T, an earlier temperature. Give heat.from_run or heat.from_profile.",
            "heat.initial",
        )
    part: HeatWall
    for path, part in _wall_parts(model.heat.walls, walls, "heat.walls"):
        if sum(value is not None for value in (part.temperature, part.flux, part.heat_flux)) != 1:
            raise InputError("give either a temperature or a flux, and null for the other.", path)
        if model.conductive and part.flux:
            raise InputError("the materials have a conductivity. Use heat_flux.", f"{path}.flux")
        if not model.conductive and part.heat_flux:
            raise InputError("the materials have no conductivity. Use flux.", f"{path}.heat_flux")


def _check_time(model: Model) -> None:
    time = model.time
    if time.mode == "steady":
        return
    if time.end is None and time.max_steps is None:
        raise InputError("a transient run needs a stop. Give this or time.max_steps.", "time.end")
    if time.first_steps and not time.first_step:
        raise InputError("goes with time.first_step. Give that.", "time.first_steps")
    if time.stepping == "fixed" and time.step is None:
        raise InputError("fixed stepping needs a step. Give one.", "time.step")
    if time.stepping in ("error", "courant") and time.step is not None:
        raise InputError(
            f"'{time.stepping}' stepping sets its own steps. Use time.max_step, or "
            "time.stepping=fixed.",
            "time.step",
        )
