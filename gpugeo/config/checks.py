"""Checks that involve more than one key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpugeo.config.formula import CONSTANTS, check_names, variables_of
from gpugeo.config.mesh_checks import (
    check_adapt,
    check_mesh,
    known_wall,
    lattice_walls,
    one_an_axis,
    refuse_unused,
)
from gpugeo.config.model import Model
from gpugeo.config.physics import FlowWall, HeatWall, Viscosity
from gpugeo.config.tree import PYTHON_FUNCTION, build, leaves, to_tree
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
    model = build(Model, to_tree(model))
    assert isinstance(model, Model)
    for check in (_params, _viscosity, _time):
        check(model)
    check_mesh(model.mesh)
    refuse_unused(model.solver, "solver", "element", {"q1p0": ("penalty",)})
    if (model.solver.element, model.solver.method) == ("q1p0", "multigrid"):
        raise InputError(
            "the q1p0 element is solved directly. Use direct or mumps.", "solver.method"
        )
    if not model.mesh.file:
        check_on_domain(model, len(model.mesh.lattice), lattice_walls(model.mesh))
    return model


def check_on_domain(model: Model, dim: int, walls: Sequence[str]) -> None:
    _formulas(model, dim)
    _flow(model, dim, walls)
    _heat(model, walls)
    if model.adapt:
        check_adapt(model, dim, walls)


def numeric_params(model: Model) -> dict[str, float]:
    return {name: float(v) for name, v in model.params.items() if isinstance(v, int | float)}


def parts_of(walls: Mapping[str, Any], name: str) -> Sequence[Any]:
    """The parts listed under one name of a checked model's walls."""
    entry = walls.get(name, ())
    return entry if isinstance(entry, tuple) else (entry,)


def keyed_parts(walls: Mapping[str, Any], name: str, path: str) -> Iterator[tuple[str, Any]]:
    listed = isinstance(walls.get(name), tuple)
    for k, part in enumerate(parts_of(walls, name)):
        yield f"{path}.{name}.{k}" if listed else f"{path}.{name}", part


def _params(model: Model) -> None:
    for name in model.params:
        if name in _VARIABLES or name in CONSTANTS:
            raise InputError("formulas already use this name. Choose another.", f"params.{name}")
    for path, value, _ in leaves(model.params, "params"):
        if not isinstance(value, int | float | str | None):
            raise InputError("give a number, text or a list.", path)
        if isinstance(value, int | float) and not abs(value) < 1e308:
            raise InputError("this is not a finite number. Give one that is.", path)


def _formulas(model: Model, dim: int) -> None:
    absent = {"y", "phi"} if dim == 2 else set()
    absent |= set() if model.heat else {"T"}
    if not model.mesh.radial:
        absent |= {"r", "theta", "phi"}
    for name in {"r", "theta", "phi"}.intersection(model.params) - absent:
        raise InputError("formulas already use this name. Choose another.", f"params.{name}")
    for path, value, declaration in leaves(model):
        if not declaration.variables or value is None:
            continue
        if value == PYTHON_FUNCTION:
            raise InputError(
                "this was a Python function, which a file cannot hold. Pass the model itself, as "
                "in gpugeo.resume(folder, model=model), or write a formula.",
                path,
            )
        known = [name for name in declaration.variables if name not in absent]
        try:
            check_names(value, [*known, *numeric_params(model)])
        except InputError as error:
            raise InputError(error.problem, path) from None


def _viscosity(model: Model) -> None:
    viscosity = model.flow.viscosity
    assert isinstance(viscosity, Viscosity)
    refuse_unused(viscosity, "flow.viscosity", "law", _LAW_KEYS)
    if viscosity.law == "constant" and not isinstance(viscosity.value, float):
        raise InputError("give a number, or set law: formula.", "flow.viscosity.value")
    if (viscosity.minimum or 0) > (viscosity.maximum or math.inf):
        raise InputError("is above the maximum. Lower it.", "flow.viscosity.minimum")
    for name in ("contrast_temperature", "activation_energy", "activation_volume"):
        if not model.heat and getattr(viscosity, name) != getattr(Viscosity, name):
            raise InputError("needs a temperature. Add a heat section.", f"flow.viscosity.{name}")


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
    if "T" in variables_of(model.heat.initial) and not model.heat.from_run:
        raise InputError(
            "reads T, the temperature of an earlier run. Give heat.from_run.", "heat.initial"
        )
    part: HeatWall
    for path, part in _wall_parts(model.heat.walls, walls, "heat.walls"):
        if (part.temperature is None) == (part.flux is None):
            raise InputError("give either a temperature or a flux, and null for the other.", path)


def _time(model: Model) -> None:
    time = model.time
    if time.mode == "steady":
        return
    if time.end is None and time.max_steps is None:
        raise InputError("a transient run needs a stop. Give this or time.max_steps.", "time.end")
    if time.stepping == "fixed" and time.step is None:
        raise InputError("fixed stepping needs a step. Give one.", "time.step")
    if time.stepping in ("error", "courant") and time.step is not None:
        raise InputError(
            f"'{time.stepping}' stepping sets its own steps. Use time.max_step, or "
            "time.stepping=fixed.",
            "time.step",
        )
