"""What a checked model needs carried along with its flow."""

from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.tree import leaves
from gpugeo.config.sections.materials import listed


def carried_names(model: Model) -> list[str]:
    """What particles carry that formulas can read."""
    own = model.particles.fields if model.particles else ()
    return ["strain", "plastic_strain", *own] if model.materials or model.particles else []


def read_names(model: Model) -> list[str]:
    """Those that the equations or the measures do read."""
    read: set[str] = set()
    for _, value, declaration in leaves((model.materials, model.flow, model.measures)):
        read |= variables_of(value) if declaration.variables else set()
    for material in model.materials.values():
        read |= {part.by for law in listed(material.plasticity) for part in listed(law.softening)}
    return [name for name in carried_names(model) if name in read and name not in model.params]


def filling_materials(model: Model) -> list[str]:
    """Those that lie everywhere: with no region, and not placed by a surface or as sediment."""
    surfaces: Any = model.surfaces
    placed = {surface.material for surface in surfaces.values()} | {model.sediment}
    first = (model.free_surface and surfaces[model.free_surface].material) or next(
        iter(model.materials), None
    )
    return [
        n
        for n, m in model.materials.items()
        if m.region is None and (n not in placed or n == first)
    ]


def unsurfaced_materials(model: Model) -> set[str]:
    """Those that can lie where no surface's material does."""
    names = {name for name, material in model.materials.items() if material.region is not None}
    names |= {value for path, value, _ in leaves(model.flow.walls) if path.endswith(".material")}
    return {name for name in (*names, *filling_materials(model), model.sediment) if name}


def moving_method(model: Model) -> str:
    """How the materials' fractions change: `particles`, `field` or `fixed`."""
    moves = len(unsurfaced_materials(model)) > 1 and model.time.mode == "transient"
    return model.composition.method if moves else "fixed"


def has_particles(model: Model) -> bool:
    remembers = model.particles or model.elastic or read_names(model)
    return moving_method(model) == "particles" or (
        model.time.mode == "transient" and bool(remembers)
    )
