"""Checks of the `surfaces` and `erosion` sections."""

from typing import Any

from gpugeo.config.checks.materials import check_own_names, known_material
from gpugeo.config.checks.mesh import one_an_axis, refuse_unused
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import listed
from gpugeo.config.sections.surfaces import BODIES, Process, Surface
from gpugeo.errors import InputError, suggestion

_NEEDED = {
    "flat": ("level",),
    "emboss": ("level", "amplitude", "rectangles"),
    **dict.fromkeys(("dome", "basin"), ("level", "centre", "radius")),
    **dict.fromkeys(("sine", "cosine"), ("level", "amplitude", "wavelength")),
    "noise": ("level", "amplitude", "seed"),
    "slope": ("level", "amplitude", "start", "angle"),
    "file": ("level", "file", "file_unit"),
    "ball": ("centre", "radius"),
    "box": ("lower", "upper"),
    "polygon": ("polygon",),
    "free_surface": (),
}
_SHAPE_KEYS = {shape: (*keys, *["relief"] * ("level" in keys)) for shape, keys in _NEEDED.items()}
_PROCESS_KEYS = {
    "rate": ("rate",),
    "level": ("level",),
    "diffusion": ("diffusivity",),
    "stream_power": ("erodibility", "level", "area_exponent", "slope_exponent", "outlets"),
    "sedimentation": ("material", "level", "supply"),
}


def check_surfaces(model: Model, dim: int) -> None:
    surfaces: Any = model.surfaces
    check_own_names(surfaces, "surfaces")
    mesh, remeshes = model.mesh, model.adapt and model.adapt.method == "remesh"
    if surfaces and (mesh.shape != "box" or mesh.file or mesh.periodic or remeshes):
        raise InputError(
            "are for boxes that are neither periodic nor remeshed. Use regions and particles.",
            "surfaces",
        )
    for name, surface in surfaces.items():
        _surface(model, surface, f"surfaces.{name}", dim)
    if len(free := [name for name, surface in surfaces.items() if surface.free]) > 1:
        raise InputError(f"'{free[0]}' is free already. Remove one.", f"surfaces.{free[1]}.free")
    if free:
        _under_a_free_surface(model)
    process: Any
    for number, process in enumerate(model.erosion):
        _process(model, process, f"erosion.{number}", dim)
    criterion: Any
    for number, criterion in enumerate(model.adapt.criteria if model.adapt else ()):
        if criterion.kind == "surface" and (
            not surfaces or criterion.surface not in (None, *surfaces)
        ):
            problem = f"there is no such surface. {suggestion(criterion.surface, surfaces)}"
            raise InputError(problem, f"adapt.criteria.{number}.surface")


def _surface(model: Model, surface: Surface, path: str, dim: int) -> None:
    known_material(surface.material, model, f"{path}.material")
    refuse_unused(surface, path, "shape", _SHAPE_KEYS)
    for name in (name for name in _NEEDED[surface.shape] if getattr(surface, name) is None):
        raise InputError(f"the shape '{surface.shape}' needs this. Give it.", f"{path}.{name}")
    if surface.free and (surface.level is None or surface.activation_time):
        raise InputError(
            "a free surface is a sheet that is there from the start. Remove this.", f"{path}.free"
        )
    if surface.shape == "free_surface" and not model.free_surface:
        raise InputError("there is no free surface to copy. Add one.", f"{path}.shape")
    if surface.shape in BODIES:
        _body(surface, path, dim)
        return
    waves = surface.shape in ("sine", "cosine")
    counts = {
        "amplitude": len(listed(surface.wavelength)) if waves else 1,
        "radius": 1,
        "centre": dim - 1,
    }
    for name, count in counts.items():
        if len(listed(getattr(surface, name))) not in (0, min(count, dim - 1)):
            raise InputError(f"give {min(count, dim - 1)} value(s).", f"{path}.{name}")
    if len(listed(surface.wavelength)) >= dim or (waves and not listed(surface.wavelength)):
        raise InputError("give one, or in 3-D one or two.", f"{path}.wavelength")
    if any(len(rectangle) != 2 * (dim - 1) for rectangle in surface.rectangles or ()):
        raise InputError(
            "give each as [x1, x2], or in 3-D as [x1, x2, y1, y2].", f"{path}.rectangles"
        )


def _body(surface: Surface, path: str, dim: int) -> None:
    for name in ("centre", "radius", "lower", "upper"):
        one_an_axis(dim, getattr(surface, name), f"{path}.{name}")
    if any(a >= b for a, b in zip(surface.lower or (), surface.upper or (), strict=True)):
        raise InputError("must lie under `upper` on every axis. Swap them.", f"{path}.lower")
    corners = surface.polygon
    if corners is not None and (
        dim == 3 or len(set(corners)) < 3 or any(len(c) != 2 for c in corners)
    ):
        raise InputError(
            "give three or more corners, each as [x, z], in a 2-D model.", f"{path}.polygon"
        )


def _under_a_free_surface(model: Model) -> None:
    if not model.materials:
        raise InputError("a free surface needs some, with their density. Add one.", "materials")
    if "top" in model.flow.walls:
        raise InputError(
            "lies above the free surface, where nothing flows. Remove it.", "flow.walls.top"
        )
    if model.solver.element != "q2p1":
        raise InputError("a free surface needs q2p1. Remove this.", "solver.element")
    parts = listed(model.heat.walls.get("top")) if model.heat else ()
    if model.heat and (len(parts) != 1 or parts[0].temperature is None or parts[0].where):
        raise InputError("is held on the free surface. Give one temperature.", "heat.walls.top")


def _process(model: Model, process: Process, path: str, dim: int) -> None:
    if not model.free_surface or model.time.mode == "steady":
        raise InputError("needs a free surface and time.mode=transient. Add them.", "erosion")
    refuse_unused(process, path, "kind", _PROCESS_KEYS)
    if (needed := _PROCESS_KEYS[process.kind][0]) != "level" and getattr(process, needed) is None:
        raise InputError(f"'{process.kind}' needs this. Give it.", f"{path}.{needed}")
    known_material(process.material, model, f"{path}.material")
    if process.material and model.composition.method != "particles":
        raise InputError("sediment is carried by particles. Use them.", "composition.method")
    if dim == 2 and {"front", "back"} & set(process.outlets):
        raise InputError("a 2-D box has only left and right. Use those.", f"{path}.outlets")
