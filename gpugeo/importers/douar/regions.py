"""Where DOUAR's materials lie at the start: under surfaces, or in boxes of particles."""

from typing import Any, NamedTuple

from gpugeo.importers.douar.reader import MAX_COUNT, DouarKeys


class _Region(NamedTuple):
    """A part of the domain whose particles are given one material."""

    material: str
    formula: str


def place_materials(keys: DouarKeys, surfaces: dict[str, Any]) -> dict[str, Any]:
    """Return a `materials` section of those that lie anywhere, with only their regions.

    The first material is the background, which fills the rest of the domain. A surface whose layer
    becomes a region loses its "material" in `surfaces`.
    """
    background = _background_material(keys, surfaces)
    box_count = 0
    if keys.flag("materials_on_cloud"):
        box_count = keys.integer("ncloudmat", 0, maximum=MAX_COUNT)
    regions = []
    if box_count:
        regions += _take_layers(keys, surfaces)
        regions += [_box_region(keys, box) for box in range(1, box_count + 1)]

    materials: dict[str, Any] = {background: {}}
    for index, region in enumerate(regions):
        if region.material == background:
            continue
        materials.setdefault(region.material, {"region": []})
        # Where regions overlap, the later region wins in DOUAR, but the later material in gpugeo.
        # So each later region of an earlier material has to be cut out of this one.
        names = list(materials)
        earlier_materials = names[: names.index(region.material)]
        formula = region.formula
        for later_region in regions[index + 1 :]:
            if later_region.material in earlier_materials:
                formula += f" and not ({later_region.formula})"
        materials[region.material]["region"].append(formula)
    for surface in surfaces.values():
        if "material" in surface:
            materials.setdefault(surface["material"], {})
    return materials


def _background_material(keys: DouarKeys, surfaces: dict[str, Any]) -> str:
    """Return the name of the top material: material0 or, if that is void, the one under it."""
    if keys.integer("material0", 0):
        return keys.material_name("material0")
    if surfaces:
        return surfaces["surface_1"]["material"]
    raise keys.error("material0", "with no surface, everything would be void. Give a material.")


def _take_layers(keys: DouarKeys, surfaces: dict[str, Any]) -> list[_Region]:
    """Return the layers that particles carry, and remove their materials from `surfaces`.

    These lie under the surfaces for which surf_for_mat_props is off.
    """
    layers = []
    for number, surface in enumerate(surfaces.values(), start=1):
        flag_name = f"surf_for_mat_props{number}"
        if surface["free"] or keys.flag(flag_name, True):
            continue
        if "shape" in surface:
            raise keys.error(flag_name, "cloud boxes paint only over flat layers. Set T.")
        material = surface.pop("material")
        layers.append(_Region(material, f"z < {surface['level']}"))
    return layers


def _box_region(keys: DouarKeys, box: int) -> _Region:
    """Return one cloudmat box, whose six parameters are its bounds in x, then y, then z."""
    keys.refuse_unless(f"cloudmat_type{box}", "1")
    conditions = []
    for index, axis in enumerate("xyz"):
        lower = keys.quantity(f"cloudmat{box}_param{2 * index + 1}", "length")
        upper = keys.quantity(f"cloudmat{box}_param{2 * index + 2}", "length")
        conditions.append(f"{lower} <= {axis} <= {upper}")
    return _Region(keys.material_name(f"cloudmat_mat{box}"), " and ".join(conditions))
