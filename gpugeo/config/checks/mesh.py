"""Checks of the `mesh` and `adapt` sections."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from gpugeo.config.checks.common import (
    check_box_corners,
    check_one_per_axis,
    check_wall_exists,
    is_set,
    refuse_unused_keys,
)
from gpugeo.config.model import Model
from gpugeo.config.names import DEEPEST_LEVEL, axis_names, wall_names
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.adaptation import ERROR_KINDS, Criterion
from gpugeo.config.sections.mesh import Mesh
from gpugeo.errors import InputError

_SHAPE_KEYS = {
    "box": ("size", "origin", "periodic"),
    "annulus": ("radii", "sector"),
    "shell": ("radii", "sector"),
}
"""The keys that only some values of `mesh.shape` read."""
_CRITERION_KEYS = {
    **dict.fromkeys(ERROR_KINDS, ("field", "weight")),
    "strain_rate": ("measure", "ratio", "level"),
    "viscosity": ("contrast", "level"),
    "interface": ("material", "level"),
    "surface": ("surface", "rule", "angle", "level"),
    "formula": ("where", "level"),
    "box": ("lower", "upper", "level"),
    "wall": ("wall", "where", "level"),
}
"""The keys that each kind of refinement criterion reads."""
_REQUIRED_CRITERION_KEYS = {"formula": ("where",), "box": ("lower", "upper"), "wall": ("wall",)}

_MIN_VOLUME = 1e-90
_MAX_VOLUME = 1e90
_MIN_RADIUS = 1e-30
_MAX_RADIUS = 1e30
"""These four limits keep volumes, and products of a few of them, within the range of float64."""
_MAX_SECTOR_DEGREES = {"annulus": (360,), "shell": (360, 170)}
"""The widest sector. A shell's must stay clear of the poles, where its cells would degenerate."""
_MAX_CELL_DEGREES = 90
"""The largest angle that one cell of an annulus or a sector may span."""


def structured_mesh_walls(mesh: Mesh) -> list[str]:
    """Return the names of the walls of a box, annulus or shell. A periodic axis has none."""
    dim = len(mesh.lattice)
    closes_on_itself = mesh.shape != "box" and not mesh.sector
    periodic = ("x", "y") if closes_on_itself else mesh.periodic
    axes = axis_names(dim)
    return [name for name, (axis, _) in wall_names(dim).items() if axes[axis] not in periodic]


def check_mesh(mesh: Mesh) -> None:
    """Refuse a `mesh` section whose keys do not describe one domain."""
    if mesh.file:
        for field in dataclasses.fields(mesh):
            if field.name not in ("file", "gravity") and is_set(mesh, field.name):
                raise InputError(
                    "a mesh file sets this. Remove it; adapt.min_level refines a file's cells.",
                    f"mesh.{field.name}",
                )
        return
    if mesh.gravity != "vertical" and mesh.shape == "box":
        raise InputError(
            "a box has vertical gravity. Remove this, or use flow.force.", "mesh.gravity"
        )
    refuse_unused_keys(mesh, "mesh", "shape", _SHAPE_KEYS)
    if mesh.shape == "box":
        _check_box(mesh)
    else:
        _check_annulus_or_shell(mesh)


def _check_box(mesh: Mesh) -> None:
    dim = len(mesh.cells)
    if dim not in (2, 3):
        raise InputError("give [nx, nz] for 2-D or [nx, ny, nz] for 3-D.", "mesh.cells")
    for name in ("size", "origin", "grading"):
        check_one_per_axis(dim, getattr(mesh, name), f"mesh.{name}")
    if not _MIN_VOLUME < math.prod(mesh.size or [1]) < _MAX_VOLUME:
        raise InputError("the box's volume is beyond float64. Rescale the model.", "mesh.size")
    for name in mesh.periodic:
        if name not in axis_names(dim):
            raise InputError("a 2-D box has no y axis. Use x.", "mesh.periodic")
        if mesh.cells[axis_names(dim).index(name)] < 2:
            raise InputError(
                f"a periodic axis needs at least 2 cells. Add one along {name}.", "mesh.cells"
            )


def _check_annulus_or_shell(mesh: Mesh) -> None:
    is_shell_sector = mesh.shape == "shell" and bool(mesh.sector)
    allowed_lengths = (2, 3) if is_shell_sector else (2,)
    if len(mesh.cells) not in allowed_lengths:
        around = "around" if mesh.shape == "annulus" else "along a cube's edge"
        raise InputError(f"give two counts: {around}, and radial.", "mesh.cells")
    radii = mesh.radii or ()
    if len(radii) != 2 or not _MIN_RADIUS < radii[0] < radii[1] < _MAX_RADIUS:
        raise InputError("give [inner, outer], the inner one smaller.", "mesh.radii")
    if isinstance(mesh.grading, tuple):
        raise InputError(
            "only the radius can be graded. Give one number or formula.", "mesh.grading"
        )
    limits = _MAX_SECTOR_DEGREES[mesh.shape]
    if mesh.sector and (
        len(mesh.sector) != len(limits)
        or any(angle > limit for angle, limit in zip(mesh.sector, limits, strict=True))
    ):
        raise InputError(f"give angles in degrees, of at most {list(limits)}.", "mesh.sector")
    spans = mesh.sector or ((360,) if mesh.shape == "annulus" else ())
    cell_angles = [span / count for span, count in zip(spans, mesh.lattice, strict=False)]
    if any(angle > _MAX_CELL_DEGREES for angle in cell_angles):
        raise InputError(
            f"a cell would span more than {_MAX_CELL_DEGREES} degrees. Use more.", "mesh.cells"
        )


def check_adapt(model: Model, dim: int, walls: Sequence[str]) -> None:
    """Refuse an `adapt` section that is incomplete, or that does not suit the mesh or model."""
    adapt = model.adapt
    assert adapt is not None
    refuse_unused_keys(
        adapt, "adapt", "method", {"remesh": ("min_size", "max_size", "max_stretch")}
    )
    if not adapt.min_level <= adapt.max_level <= DEEPEST_LEVEL[dim]:
        raise InputError(f"give a level from min_level to {DEEPEST_LEVEL[dim]}.", "adapt.max_level")
    criteria: Any = adapt.criteria
    for number, criterion in enumerate(criteria):
        _check_criterion(model, criterion, f"adapt.criteria.{number}", dim, walls)
    estimates_error = any(criterion.kind in ERROR_KINDS for criterion in criteria)
    if estimates_error and not (adapt.tolerance or adapt.max_cells):
        raise InputError(
            "an error estimate needs a target. Give this or adapt.max_cells.", "adapt.tolerance"
        )
    if not estimates_error and (adapt.tolerance or not (criteria or adapt.min_level)):
        raise InputError(
            "nothing here estimates an error. Add curvature or jump.", "adapt.criteria"
        )
    if adapt.method == "remesh":
        if dim == 3 or model.mesh.shape != "box" or model.mesh.file or model.mesh.periodic:
            raise InputError(
                "remeshing is for 2-D boxes that are not periodic. Use octree.", "adapt.method"
            )
        if model.mesh.layers:
            raise InputError("remeshing keeps no grid line. Use octree.", "mesh.layers")
        if not criteria or any(criterion.kind != "curvature" for criterion in criteria):
            raise InputError(
                "remeshing follows second derivatives. Use only curvature.", "adapt.criteria"
            )
        if (adapt.min_size or 0) > (adapt.max_size or math.inf):
            raise InputError("is above max_size. Lower it.", "adapt.min_size")


def _check_criterion(
    model: Model, criterion: Criterion, path: str, dim: int, walls: Sequence[str]
) -> None:
    refuse_unused_keys(criterion, path, "kind", _CRITERION_KEYS)
    for name in _REQUIRED_CRITERION_KEYS.get(criterion.kind, ()):
        if getattr(criterion, name) is None:
            raise InputError(f"the kind '{criterion.kind}' needs this. Give it.", f"{path}.{name}")
    if criterion.kind in ERROR_KINDS and criterion.field == "temperature" and not model.heat:
        raise InputError("this model has no temperature. Name another field.", f"{path}.field")
    reads_materials = criterion.kind == "interface" or criterion.field == "composition"
    if reads_materials and len(model.materials) < 2:
        raise InputError("needs two or more materials. Add some, or remove this.", path)
    if model.adapt and (criterion.level or 0) > model.adapt.max_level:
        raise InputError("is above adapt.max_level. Raise that.", f"{path}.level")
    for name in ("lower", "upper"):
        check_one_per_axis(dim, getattr(criterion, name), f"{path}.{name}")
    check_box_corners(criterion, path)
    if criterion.wall is not None:
        check_wall_exists(criterion.wall, walls, f"{path}.wall")
        if variables_of(criterion.where) & {"T", "strain_rate"}:
            raise InputError("on a wall, use only position and time.", f"{path}.where")
