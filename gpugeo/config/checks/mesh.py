"""Checks of the `mesh` and `adapt` sections."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.names import DEEPEST_LEVEL, axis_names, wall_names
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.adaptation import ERROR_KINDS, Criterion
from gpugeo.config.sections.mesh import Mesh
from gpugeo.errors import InputError, suggestion

_SHAPE_KEYS = {
    "box": ("size", "origin", "periodic"),
    "annulus": ("radii", "sector"),
    "shell": ("radii", "sector"),
}
_KIND_KEYS = {
    **dict.fromkeys(ERROR_KINDS, ("field", "weight")),
    "strain_rate": ("measure", "ratio", "level"),
    "viscosity": ("contrast", "level"),
    "interface": ("material", "level"),
    "surface": ("surface", "rule", "angle", "level"),
    "formula": ("where", "level"),
    "box": ("lower", "upper", "level"),
    "wall": ("wall", "where", "level"),
}
_NEEDED = {"formula": ("where",), "box": ("lower", "upper"), "wall": ("wall",)}


def refuse_unused(section: Any, path: str, chooser: str, keys: Mapping[str, Sequence[str]]) -> None:
    """A key that only another choice reads would be dropped in silence."""
    choice = getattr(section, chooser)
    for field in dataclasses.fields(section):
        users = [name for name, used in keys.items() if field.name in used]
        if users and choice not in users and getattr(section, field.name) != field.default:
            raise InputError(
                f"the {chooser} '{choice}' does not use this. Remove it, or set {chooser}: "
                f"{users[0]}.",
                f"{path}.{field.name}",
            )


def one_an_axis(dim: int, values: Any, path: str) -> None:
    if isinstance(values, tuple) and len(values) != dim:
        raise InputError(
            f"has {len(values)} entries in a {dim}-D model. Give one for each axis.", path
        )


def known_wall(name: str, walls: Sequence[str], path: str) -> None:
    if name not in walls:
        raise InputError(f"this mesh has no wall '{name}'. {suggestion(name, walls)}", path)


def lattice_walls(mesh: Mesh) -> list[str]:
    dim = len(mesh.lattice)
    joined = mesh.periodic if mesh.shape == "box" or mesh.sector else ("x", "y")
    return [
        name for name, (axis, _) in wall_names(dim).items() if axis_names(dim)[axis] not in joined
    ]


def check_mesh(mesh: Mesh) -> None:
    if mesh.file:
        for field in dataclasses.fields(mesh):
            if field.name not in ("file", "gravity") and getattr(mesh, field.name) != field.default:
                raise InputError(
                    "a mesh file sets this. Remove it; adapt.min_level refines a file's cells.",
                    f"mesh.{field.name}",
                )
        return
    if mesh.gravity != "vertical" and mesh.shape == "box":
        raise InputError(
            "a box has vertical gravity. Remove this, or use flow.force.", "mesh.gravity"
        )
    refuse_unused(mesh, "mesh", "shape", _SHAPE_KEYS)
    _box(mesh) if mesh.shape == "box" else _round(mesh)


def _box(mesh: Mesh) -> None:
    dim = len(mesh.cells)
    if dim not in (2, 3):
        raise InputError("give [nx, nz] for 2-D or [nx, ny, nz] for 3-D.", "mesh.cells")
    for name in ("size", "origin", "grading"):
        one_an_axis(dim, getattr(mesh, name), f"mesh.{name}")
    if not 1e-90 < math.prod(mesh.size or [1]) < 1e90:
        raise InputError("the box's volume is beyond float64. Rescale the model.", "mesh.size")
    for name in mesh.periodic:
        if name not in axis_names(dim):
            raise InputError("a 2-D box has no y axis. Use x.", "mesh.periodic")
        if mesh.cells[axis_names(dim).index(name)] < 2:
            raise InputError(
                f"a periodic axis needs at least 2 cells. Add one along {name}.", "mesh.cells"
            )


def _round(mesh: Mesh) -> None:
    limits = (360,) if mesh.shape == "annulus" else (360, 170)
    if len(mesh.cells) != 2 and not (
        len(mesh.cells) == 3 and mesh.sector and mesh.shape == "shell"
    ):
        around = "around" if mesh.shape == "annulus" else "along a cube's edge"
        raise InputError(f"give two counts: {around}, and radial.", "mesh.cells")
    if (
        len(mesh.radii or ()) != 2
        or not mesh.radii
        or not 1e-30 < mesh.radii[0] < mesh.radii[1] < 1e30
    ):
        raise InputError("give [inner, outer], the inner one smaller.", "mesh.radii")
    if isinstance(mesh.grading, tuple):
        raise InputError(
            "only the radius can be graded. Give one number or formula.", "mesh.grading"
        )
    if mesh.sector and (
        len(mesh.sector) != len(limits)
        or any(a > b for a, b in zip(mesh.sector, limits, strict=True))
    ):
        raise InputError(f"give angles in degrees, of at most {list(limits)}.", "mesh.sector")
    spans = mesh.sector or ((360,) if mesh.shape == "annulus" else ())
    if any(span / count > 90 for span, count in zip(spans, mesh.lattice, strict=False)):
        raise InputError("a cell would span more than 90 degrees. Use more.", "mesh.cells")


def check_adapt(model: Model, dim: int, walls: Sequence[str]) -> None:
    adapt = model.adapt
    assert adapt is not None
    refuse_unused(adapt, "adapt", "method", {"remesh": ("min_size", "max_size", "max_stretch")})
    if not adapt.min_level <= adapt.max_level <= DEEPEST_LEVEL[dim]:
        raise InputError(f"give a level from min_level to {DEEPEST_LEVEL[dim]}.", "adapt.max_level")
    criteria: Any = adapt.criteria
    for number, criterion in enumerate(criteria):
        _criterion(model, criterion, f"adapt.criteria.{number}", dim, walls)
    estimated = any(criterion.kind in ERROR_KINDS for criterion in criteria)
    if estimated and not (adapt.tolerance or adapt.max_cells):
        raise InputError(
            "an error estimate needs a target. Give this or adapt.max_cells.", "adapt.tolerance"
        )
    if not estimated and (adapt.tolerance or not (criteria or adapt.min_level)):
        raise InputError(
            "nothing here estimates an error. Add curvature or jump.", "adapt.criteria"
        )
    if adapt.method == "remesh":
        if dim == 3 or model.mesh.shape != "box" or model.mesh.file or model.mesh.periodic:
            raise InputError(
                "remeshing is for 2-D boxes that are not periodic. Use octree.", "adapt.method"
            )
        if not criteria or any(criterion.kind != "curvature" for criterion in criteria):
            raise InputError(
                "remeshing follows second derivatives. Use only curvature.", "adapt.criteria"
            )
        if (adapt.min_size or 0) > (adapt.max_size or math.inf):
            raise InputError("is above max_size. Lower it.", "adapt.min_size")


def _criterion(
    model: Model, criterion: Criterion, path: str, dim: int, walls: Sequence[str]
) -> None:
    refuse_unused(criterion, path, "kind", _KIND_KEYS)
    for name in _NEEDED.get(criterion.kind, ()):
        if getattr(criterion, name) is None:
            raise InputError(f"the kind '{criterion.kind}' needs this. Give it.", f"{path}.{name}")
    if criterion.kind in ERROR_KINDS and criterion.field == "temperature" and not model.heat:
        raise InputError("this model has no temperature. Name another field.", f"{path}.field")
    if (criterion.kind == "interface" or criterion.field == "composition") and len(
        model.materials
    ) < 2:
        raise InputError("needs two or more materials. Add some, or remove this.", path)
    if model.adapt and (criterion.level or 0) > model.adapt.max_level:
        raise InputError("is above adapt.max_level. Raise that.", f"{path}.level")
    for name in ("lower", "upper"):
        one_an_axis(dim, getattr(criterion, name), f"{path}.{name}")
    if any(a > b for a, b in zip(criterion.lower or (), criterion.upper or (), strict=True)):
        raise InputError("lies above `upper` on some axis. Swap them.", f"{path}.lower")
    if criterion.wall is not None:
        known_wall(criterion.wall, walls, f"{path}.wall")
        if variables_of(criterion.where) & {"T", "strain_rate"}:
            raise InputError("on a wall, use only position and time.", f"{path}.where")
