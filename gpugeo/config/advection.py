"""What a checked model advects: its materials and their history, on particles or as fields."""

from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.tree import leaves
from gpugeo.config.sections.materials import as_tuple


def particle_property_names(model: Model) -> list[str]:
    """Return the names of the particle properties that formulas can read."""
    if not (model.materials or model.particles):
        return []
    user_fields = model.particles.fields if model.particles else ()
    return ["strain", "plastic_strain", *user_fields]


def used_particle_properties(model: Model) -> list[str]:
    """Return the particle properties that the materials, the flow or the measures do read.

    A param of the same name hides a property.
    """
    if not particle_property_names(model):
        return []
    used: set[str] = set()
    for _, value, declaration in leaves((model.materials, model.flow, model.measures)):
        if declaration.variables:
            used |= variables_of(value)
    for material in model.materials.values():
        for plasticity in as_tuple(material.plasticity):
            used |= {softening.by for softening in as_tuple(plasticity.softening)}
    return [
        name for name in particle_property_names(model) if name in used and name not in model.params
    ]


def background_materials(model: Model) -> list[str]:
    """Return the names of the background materials, which start out filling the whole domain.

    A material under the free surface that has no region is the only one. Otherwise they are those
    that have no region, and are not placed by a surface, as sediment or by a wall that feeds them
    in. The first material may also have a surface, and walls may feed in a lone background.
    """
    surfaces: Any = model.surfaces
    unplaced = [name for name, material in model.materials.items() if material.region is None]
    under_free_surface = surfaces[model.free_surface].material if model.free_surface else None
    if under_free_surface in unplaced:
        return [under_free_surface]
    placed = {surface.material for surface in surfaces.values()} | {model.sediment}
    base_material = under_free_surface or next(iter(model.materials), None)
    candidates = [name for name in unplaced if name not in placed or name == base_material]
    fed_in = inflowing_materials(model)
    return [name for name in candidates if name not in fed_in] or candidates


def inflowing_materials(model: Model) -> set[str]:
    """Return the names of the materials that walls feed in."""
    leaves_of_walls = leaves(model.flow.walls)
    return {value for path, value, _ in leaves_of_walls if value and path.endswith(".material")}


def materials_without_surface(model: Model) -> set[str]:
    """Return the names of the materials that can lie somewhere without a surface to place them.

    These have a region, flow in through a wall, are background materials, or are sediment.
    """
    names = {name for name, material in model.materials.items() if material.region is not None}
    names |= inflowing_materials(model)
    return {name for name in (*names, *background_materials(model), model.sediment) if name}


def advection_method(model: Model) -> str:
    """Return how the materials' volume fractions are advected: `particles`, `field` or `fixed`."""
    needs_advection = len(materials_without_surface(model)) > 1 and model.time.mode == "transient"
    return model.composition.method if needs_advection else "fixed"


def moving_materials(model: Model) -> set[str]:
    """Return the names of the materials whose boundaries move with the flow."""
    if advection_method(model) != "fixed":
        return set(model.materials)
    surfaces: Any = model.surfaces
    return {s.material for s in surfaces.values() if s.material and not s.free}


def _weights_differ(model: Model) -> bool:
    densities = [material.density for material in model.materials.values()]
    return bool(model.flow.gravity) and any(density != densities[0] for density in densities)


def has_moving_weight(model: Model) -> bool:
    """Return whether an interface between materials of different densities can move."""
    return _weights_differ(model) and bool(moving_materials(model))


def has_sharp_weight(model: Model) -> bool:
    """Return whether a jump in density can lie at different heights in the cells of one row."""
    if model.free_surface:
        return True
    if advection_method(model) == "field" or model.mesh.file:
        return False
    if model.adapt and model.adapt.criteria:
        return _weights_differ(model) and model.adapt.method != "remesh"
    return has_moving_weight(model)


def moves_implicitly(model: Model) -> bool:
    """Return whether the materials' motion acts back on the flow so fast that it could be unstable.

    Inertia sets the pace of such a response itself.
    """
    return bool(
        model.free_surface or model.elastic or (has_moving_weight(model) and not model.flow.inertia)
    )


def averaging_method(model: Model) -> str:
    """Return `composition.averaging`, with `auto` resolved.

    A field's interface has long faint tails, which a laminate would take for stiff layers.
    """
    if model.composition.averaging != "auto":
        return model.composition.averaging
    return "geometric" if advection_method(model) == "field" and not model.elastic else "laminate"


def has_particles(model: Model) -> bool:
    """Return whether the run has particles, to advect either the materials or a history."""
    if model.time.mode != "transient":
        return False
    if model.particles or model.elastic or advection_method(model) == "particles":
        return True
    return bool(used_particle_properties(model))
