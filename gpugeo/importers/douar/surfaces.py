"""DOUAR's surfaces: the interfaces between materials, of which the first may be a free surface."""

from typing import Any

from gpugeo.importers.douar.reader import MAX_COUNT, DouarKeys
from gpugeo.importers.douar.refinement import refinement_level

_STRETCH_RANGE = (1.5, 10)
"""The range that a surface's `stretch` allows, into which DOUAR's value is clipped."""
_ANGLE_RANGE = (1, 180)
"""The range in degrees into which DOUAR's anglemax is clipped."""
_REFINEMENT_RULES = {1: "cut", 2: "curvature", 3: "markers"}
"""The rule by which the mesh is refined around a surface, by DOUAR's `criterion`."""


def read_surfaces(keys: DouarKeys, base_level: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the `surfaces` section, and a criterion of mesh refinement for each surface.

    `base_level` is the level of DOUAR's uniform octree.
    """
    surfaces = {}
    criteria = []
    for number in range(1, keys.integer("ns", 0, maximum=MAX_COUNT) + 1):
        surfaces[f"surface_{number}"] = _surface(keys, number)
        criteria.append(_refinement_criterion(keys, number, base_level))
    return surfaces, criteria


def _setting(keys: DouarKeys, name: str, number: int, default: float) -> float:
    """Return a surface's own value of a key or else, as in the slides, that of all surfaces."""
    own_name = f"{name}{number}"
    return keys.number(own_name if own_name in keys else name, default)


def _clip(value: float, bounds: tuple[float, float]) -> float:
    lower, upper = bounds
    return min(max(value, lower), upper)


def _surface(keys: DouarKeys, number: int) -> dict[str, Any]:
    """Return the section of one surface. Its material is the one that lies under it."""
    unsupported_flags = ["closed", "fixed_surf"]
    if keys.number("nstep_spinup", 0) > 0:
        unsupported_flags.append("fixed_surf_spinup")
    for name in unsupported_flags:
        keys.refuse_if_set(f"{name}{number}", "or convert the file and place a body or region")

    surface: dict[str, Any] = {"material": keys.material_name(f"material{number}")}
    activation_time = keys.quantity(f"activation_time{number}", "time", -1)
    if activation_time > 0:
        surface |= {"shape": "free_surface", "activation_time": activation_time}
    else:
        relief = _relief(keys, number)
        surface["level"] = _shape_parameter(keys, number, 1)
        surface |= relief
    # material0 lies above the first surface, and the material number 0 is the void.
    surface["free"] = number == 1 and keys.integer("material0", 0) == 0
    surface["stretch"] = _clip(_setting(keys, "stretch", number, 1.6), _STRETCH_RANGE)
    surface["max_angle"] = _clip(_setting(keys, "anglemax", number, 180), _ANGLE_RANGE)
    return surface


def _refinement_criterion(keys: DouarKeys, number: int, base_level: int) -> dict[str, Any]:
    """Return the criterion that refines the mesh around one surface."""
    rule = _REFINEMENT_RULES.get(int(_setting(keys, "criterion", number, 1)), "cut")
    default_level = keys.integer("levelmax_oct", base_level)
    criterion: dict[str, Any] = {
        "kind": "surface",
        "surface": f"surface_{number}",
        "rule": rule,
        "level": refinement_level(keys, f"leveloct{number}", base_level, default_level),
    }
    if rule == "curvature":
        criterion["angle"] = _setting(keys, "anglemaxoctree", number, 10)
    return criterion


def _shape_parameter(keys: DouarKeys, number: int, index: int) -> float:
    """Return one of the numbered parameters of a surface's shape. The first is always its level."""
    return keys.quantity(f"surface_param_{index:02}_{number}", "length")


def _relief(keys: DouarKeys, number: int) -> dict[str, Any]:
    """Return the keys that give a surface its initial relief, which its surface_type selects."""

    def parameter(index: int) -> float:
        return _shape_parameter(keys, number, index)

    def parameters(*indices: int) -> list[float]:
        return [parameter(index) for index in indices]

    match keys.integer(f"surface_type_{number}", minimum=1):
        case 1:  # flat
            return {}
        case 2:
            rectangles = [parameters(2, 3, 4, 5)]
            return {"shape": "emboss", "rectangles": rectangles, "amplitude": parameter(6)}
        case 3:
            return {"shape": "dome", "centre": parameters(2, 3), "radius": parameter(4)}
        case 4:
            return {"shape": "basin", "centre": parameters(2, 3), "radius": parameter(4)}
        case 5:
            rectangles = [parameters(2, 3, 6, 7), parameters(4, 5, 8, 9)]
            return {"shape": "emboss", "rectangles": rectangles, "amplitude": parameter(10)}
        case 6:
            return {"shape": "sine", "wavelength": parameters(2), "amplitude": parameters(3)}
        case 7:
            return {"shape": "noise", "amplitude": parameter(2)}
        case 8:
            return {"shape": "sine", "wavelength": parameters(2, 4), "amplitude": parameters(3, 5)}
        case 9:
            return {"shape": "cosine", "wavelength": parameters(2), "amplitude": parameters(3)}
        case 10:
            start, angle, amplitude = parameters(2, 3, 4)
            return {"shape": "slope", "start": start, "angle": angle, "amplitude": amplitude}
    raise keys.error(
        f"surface_type_{number}",
        "DOUAR's documents give no formula for this shape. Set 1, and write the shape as "
        f"surfaces.surface_{number}.relief.",
    )
