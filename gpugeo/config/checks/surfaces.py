"""Checks of the `surfaces` and `erosion` sections."""

from typing import Any

from gpugeo.config.checks.common import (
    check_material_exists,
    check_one_per_axis,
    refuse_unused_keys,
)
from gpugeo.config.checks.materials import check_user_names
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import as_tuple
from gpugeo.config.sections.surfaces import BODIES, Process, Surface
from gpugeo.errors import InputError, suggestion

_REQUIRED_SHAPE_KEYS = {
    "flat": ("level",),
    "emboss": ("level", "amplitude", "rectangles"),
    "dome": ("level", "centre", "radius"),
    "basin": ("level", "centre", "radius"),
    "sine": ("level", "amplitude", "wavelength"),
    "cosine": ("level", "amplitude", "wavelength"),
    "noise": ("level", "amplitude", "seed"),
    "slope": ("level", "amplitude", "start", "angle"),
    "file": ("level", "file", "file_unit"),
    "ball": ("centre", "radius"),
    "box": ("lower", "upper"),
    "polygon": ("polygon",),
    "free_surface": (),
}
_SHAPE_KEYS = {
    shape: (*keys, "relief") if "level" in keys else keys
    for shape, keys in _REQUIRED_SHAPE_KEYS.items()
}
"""The keys that each shape reads: those that it requires, and `relief` if it has a level."""
_PROCESS_KEYS = {
    "rate": ("rate",),
    "level": ("level",),
    "diffusion": ("diffusivity",),
    "stream_power": ("erodibility", "level", "area_exponent", "slope_exponent", "outlets"),
    "sedimentation": ("material", "level", "supply"),
}
"""The keys that each kind of process reads. It requires the first, unless that is `level`."""


def check_surfaces(model: Model, dim: int) -> None:
    """Refuse surfaces, surface processes or surface criteria that the model cannot support."""
    surfaces: Any = model.surfaces
    check_user_names(surfaces, "surfaces")
    mesh = model.mesh
    is_remeshed = model.adapt and model.adapt.method == "remesh"
    if surfaces and (mesh.shape != "box" or mesh.file or mesh.periodic or is_remeshed):
        raise InputError(
            "are for boxes that are neither periodic nor remeshed. Use regions and particles.",
            "surfaces",
        )
    for name, surface in surfaces.items():
        _check_surface(model, surface, f"surfaces.{name}", dim)
    free = [name for name, surface in surfaces.items() if surface.free]
    if len(free) > 1:
        raise InputError(f"'{free[0]}' is free already. Remove one.", f"surfaces.{free[1]}.free")
    if free:
        _check_free_surface_model(model)
    process: Any
    for number, process in enumerate(model.erosion):
        _check_process(model, process, f"erosion.{number}", dim)
    criteria: Any = model.adapt.criteria if model.adapt else ()
    for number, criterion in enumerate(criteria):
        has_target = bool(surfaces) and criterion.surface in (None, *surfaces)
        if criterion.kind == "surface" and not has_target:
            problem = f"there is no such surface. {suggestion(criterion.surface, surfaces)}"
            raise InputError(problem, f"adapt.criteria.{number}.surface")


def _check_surface(model: Model, surface: Surface, path: str, dim: int) -> None:
    check_material_exists(surface.material, model, f"{path}.material")
    refuse_unused_keys(surface, path, "shape", _SHAPE_KEYS)
    for name in _REQUIRED_SHAPE_KEYS[surface.shape]:
        if getattr(surface, name) is None:
            raise InputError(f"the shape '{surface.shape}' needs this. Give it.", f"{path}.{name}")
    if surface.free and (surface.level is None or surface.activation_time):
        raise InputError(
            "a free surface is a sheet that is there from the start. Remove this.", f"{path}.free"
        )
    if surface.shape == "free_surface" and not model.free_surface:
        raise InputError("there is no free surface to copy. Add one.", f"{path}.shape")
    if surface.shape in BODIES:
        _check_body(surface, path, dim)
    else:
        _check_sheet(surface, path, dim)


def _check_sheet(surface: Surface, path: str, dim: int) -> None:
    """Check that the lists of a sheet's shape suit the number of horizontal axes."""
    horizontal_axes = dim - 1
    is_wave = surface.shape in ("sine", "cosine")
    wavelengths = as_tuple(surface.wavelength)
    lengths = {
        "amplitude": min(len(wavelengths), horizontal_axes) if is_wave else 1,
        "radius": 1,
        "centre": horizontal_axes,
    }
    for name, length in lengths.items():
        if len(as_tuple(getattr(surface, name))) not in (0, length):
            raise InputError(f"give {length} value(s).", f"{path}.{name}")
    if len(wavelengths) > horizontal_axes or (is_wave and not wavelengths):
        raise InputError("give one, or in 3-D one or two.", f"{path}.wavelength")
    if any(len(rectangle) != 2 * horizontal_axes for rectangle in surface.rectangles or ()):
        raise InputError(
            "give each as [x1, x2], or in 3-D as [x1, x2, y1, y2].", f"{path}.rectangles"
        )


def _check_body(surface: Surface, path: str, dim: int) -> None:
    """Check the coordinates of a closed body: a ball, a box or a polygon."""
    for name in ("centre", "radius", "lower", "upper"):
        check_one_per_axis(dim, getattr(surface, name), f"{path}.{name}")
    if any(low >= high for low, high in zip(surface.lower or (), surface.upper or (), strict=True)):
        raise InputError("must lie under `upper` on every axis. Swap them.", f"{path}.lower")
    corners = surface.polygon
    if corners is not None and (
        dim == 3 or len(set(corners)) < 3 or any(len(corner) != 2 for corner in corners)
    ):
        raise InputError(
            "give three or more corners, each as [x, z], in a 2-D model.", f"{path}.polygon"
        )


def _check_free_surface_model(model: Model) -> None:
    """Check what a free surface requires of the materials, the element and the top wall."""
    if not model.materials:
        raise InputError("a free surface needs some, with their density. Add one.", "materials")
    if "top" in model.flow.walls:
        raise InputError(
            "lies above the free surface, where nothing flows. Remove it.", "flow.walls.top"
        )
    if model.solver.element != "q2p1":
        raise InputError("a free surface needs q2p1. Remove this.", "solver.element")
    parts = as_tuple(model.heat.walls.get("top")) if model.heat else ()
    if model.heat and (len(parts) != 1 or parts[0].temperature is None or parts[0].where):
        raise InputError("is held on the free surface. Give one temperature.", "heat.walls.top")


def _check_process(model: Model, process: Process, path: str, dim: int) -> None:
    if not model.free_surface or model.time.mode == "steady":
        raise InputError("needs a free surface and time.mode=transient. Add them.", "erosion")
    refuse_unused_keys(process, path, "kind", _PROCESS_KEYS)
    needed = _PROCESS_KEYS[process.kind][0]
    if needed != "level" and getattr(process, needed) is None:
        raise InputError(f"'{process.kind}' needs this. Give it.", f"{path}.{needed}")
    check_material_exists(process.material, model, f"{path}.material")
    if process.material and model.composition.method != "particles":
        raise InputError("sediment is carried by particles. Use them.", "composition.method")
    if dim == 2 and {"front", "back"} & set(process.outlets):
        raise InputError("a 2-D box has only left and right. Use those.", f"{path}.outlets")
