"""Checks that involve more than one key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpugeo.config.checks.field_files import check_field_files
from gpugeo.config.checks.fluid import check_fluid
from gpugeo.config.checks.formulas import check_formulas
from gpugeo.config.checks.materials import check_materials, known_material
from gpugeo.config.checks.mesh import (
    check_adapt,
    check_mesh,
    known_wall,
    lattice_walls,
    one_an_axis,
    refuse_unused,
)
from gpugeo.config.checks.surfaces import check_surfaces
from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import CONSTANTS, variables_of
from gpugeo.config.parsing.tree import build, leaves, to_tree
from gpugeo.config.parsing.units import as_quantity, quantities_in
from gpugeo.config.sections.flow import FlowWall, Viscosity
from gpugeo.config.sections.heat import HeatWall
from gpugeo.config.walls import keyed_parts
from gpugeo.errors import InputError

_CONTRASTS = ("contrast_temperature", "contrast_depth")
_LAW_KEYS = {
    "frank_kamenetskii": _CONTRASTS,
    "viscoplastic": (*_CONTRASTS, "yield_stress", "plastic_viscosity"),
    "arrhenius": (
        *("activation_energy", "activation_volume", "temperature_offset"),
        *("reference_temperature", "reference_depth"),
    ),
}
_VARIABLES = ("x", "y", "z", "depth", "t", "T", "strain_rate", "s")


def checked(model: Model | Mapping[str, Any]) -> Model:
    """The model with short forms written out, or an InputError that names the key at fault.

    What depends on a mesh file is left to `check_on_domain`, once that is read.
    """
    tree = to_tree(model)
    model = _with_units(build(Model, tree), build(Model, tree, draft=True))
    _params(model)
    check_field_files(model)
    _viscosity(model, model.flow.viscosity, "flow.viscosity")
    for name, material in model.materials.items():
        if material.viscosity is not None:
            _viscosity(model, material.viscosity, f"materials.{name}.viscosity")
    _time(model)
    check_mesh(model.mesh)
    refuse_unused(model.solver, "solver", "element", {"q1p0": ("penalty",)})
    if (model.solver.element, model.solver.method) == ("q1p0", "multigrid"):
        raise InputError(
            "the q1p0 element is solved directly. Use direct or mumps.", "solver.method"
        )
    if (model.solver.element, model.solver.nonlinear) == ("q1p0", "newton"):
        raise InputError("the q1p0 element has no tangent. Use picard.", "solver.nonlinear")
    if not model.mesh.file:
        check_on_domain(model, len(model.mesh.lattice), lattice_walls(model.mesh))
    return model


def check_on_domain(model: Model, dim: int, walls: Sequence[str]) -> None:
    check_materials(model, dim)
    check_surfaces(model, dim)
    check_formulas(model, dim)
    _flow(model, dim, walls)
    _heat(model, walls)
    check_fluid(model, dim)
    if model.adapt:
        check_adapt(model, dim, walls)
        criterion: Any
        for number, criterion in enumerate(model.adapt.criteria):
            known_material(criterion.material, model, f"adapt.criteria.{number}.material")


def _with_units(model: Model, written: Model) -> Model:
    """In SI if anything `written` has a unit."""
    for path, value, declaration in leaves(written):
        takes_one = declaration.unit or declaration.variables or path.startswith("params.")
        if not isinstance(value, str):
            continue
        is_law = path.endswith(".law") and ".creep." in path
        if is_law or (
            takes_one and declaration.unit != "degrees" and _has_unit(value, declaration)
        ):
            if model.units == "dimensionless":
                raise InputError(
                    "has units, and the model is dimensionless. Remove them, or set units: si.",
                    path,
                )
            return replace(model, units="si")
    return model


def _has_unit(text: str, declaration: Any) -> bool:
    if declaration.variables:
        return any(quantity.dimension for *_, quantity in quantities_in(text[:10_000]))
    quantity = as_quantity(text, formula=not declaration.unit)
    return bool(quantity and quantity.dimension)


def _params(model: Model) -> None:
    for name in model.params:
        if name in _VARIABLES or name in CONSTANTS:
            raise InputError("formulas already use this name. Choose another.", f"params.{name}")
    for path, value, _ in leaves(model.params, "params"):
        if not isinstance(value, int | float | str | None):
            raise InputError("give a number, text or a list.", path)
        if isinstance(value, int | float) and not abs(value) < 1e308:
            raise InputError("this is not a finite number. Give one that is.", path)


def _viscosity(model: Model, viscosity: Any, path: str) -> None:
    refuse_unused(viscosity, path, "law", _LAW_KEYS)
    if viscosity.law == "constant" and not isinstance(viscosity.value, float):
        raise InputError("give a number, or set law: formula.", f"{path}.value")
    if (viscosity.minimum or 0) > (viscosity.maximum or math.inf):
        raise InputError("is above the maximum. Lower it.", f"{path}.minimum")
    for name in ("contrast_temperature", "activation_energy", "activation_volume"):
        if not model.heat and getattr(viscosity, name) != getattr(Viscosity, name):
            raise InputError("needs a temperature. Add a heat section.", f"{path}.{name}")


def _wall_parts(
    conditions: Mapping[str, Any], walls: Sequence[str], path: str
) -> Iterator[tuple[str, Any]]:
    for name in conditions:
        if name != "all":
            known_wall(name, walls, f"{path}.{name}")
        yield from keyed_parts(conditions, name, path)


def _flow(model: Model, dim: int, walls: Sequence[str]) -> None:
    one_an_axis(dim, model.flow.force, "flow.force")
    part: FlowWall
    for path, part in _wall_parts(model.flow.walls, walls, "flow.walls"):
        if (part.kind is None) == (part.velocity is None and part.traction is None):
            raise InputError("give either a kind, or a velocity or traction.", path)
        known_material(part.material, model, f"{path}.material")
        one_an_axis(dim, part.velocity, f"{path}.velocity")
        one_an_axis(dim, part.traction, f"{path}.traction")
        for speed, traction in zip(part.velocity or (), part.traction or (), strict=False):
            if speed is not None and traction not in (None, 0):
                raise InputError(
                    "a component has both a velocity and a traction. Set one to null.", path
                )


def _heat(model: Model, walls: Sequence[str]) -> None:
    if not model.heat:
        if model.flow.rayleigh:
            raise InputError("buoyancy needs a temperature. Add a heat section.", "flow.rayleigh")
        return
    if "T" in variables_of(model.heat.initial) and not (
        model.heat.from_run or model.heat.from_profile
    ):
        raise InputError(
            "reads T, an earlier temperature. Give heat.from_run or heat.from_profile.",
            "heat.initial",
        )
    part: HeatWall
    for path, part in _wall_parts(model.heat.walls, walls, "heat.walls"):
        if sum(value is not None for value in (part.temperature, part.flux, part.heat_flux)) != 1:
            raise InputError("give either a temperature or a flux, and null for the other.", path)
        right, wrong = ("heat_flux", "flux") if model.conductive else ("flux", "heat_flux")
        if getattr(part, wrong):
            having = "have a" if model.conductive else "have no"
            raise InputError(
                f"the materials {having} conductivity. Use {right}.", f"{path}.{wrong}"
            )


def _time(model: Model) -> None:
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
