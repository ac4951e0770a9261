"""DOUAR's surfaces, and what wears the top one down."""

import math
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE
from gpugeo.importers.douar.text import YEAR, DouarKeys

MOST_BLOCKS = 100
"""Of materials, surfaces or boxes"""


def material_name(keys: DouarKeys, key: str) -> str:
    return (
        f"material_{keys.whole(key, least=1, most=keys.whole('nmat', least=1, most=MOST_BLOCKS))}"
    )


def add_surfaces(keys: DouarKeys, tree: dict[str, Any], base: int) -> list[dict[str, Any]]:
    """Returns their criteria of refinement. `base` is the level of the uniform octree."""
    surfaces = tree.setdefault("surfaces", {})
    criteria: list[dict[str, Any]] = []
    for number in range(1, keys.whole("ns", 0, most=MOST_BLOCKS) + 1):

        def own(name: str, default: float, number: int = number) -> float:
            """The slides have one value for all surfaces."""
            return keys.number(f"{name}{number}" if f"{name}{number}" in keys else name, default)

        for name in (
            "closed",
            "fixed_surf",
            *["fixed_surf_spinup"] * (keys.number("nstep_spinup", 0) > 0),
        ):
            keys.refuse_if_set(f"{name}{number}", "or convert the file and place a body or region")
        surface = {"material": material_name(keys, f"material{number}")}
        if (start := keys.measure(f"activation_time{number}", "time", -1)) > 0:
            surface |= {"shape": "free_surface", "activation_time": start}
        else:
            surface |= _shape(keys, number)
        surfaces[f"surface_{number}"] = surface | {
            "free": number == 1 and not keys.whole("material0", 0),
            "stretch": min(max(own("stretch", 1.6), 1.5), 10),
            "max_angle": min(max(own("anglemax", 180), 1), 180),
        }
        rule = {1: "cut", 2: "curvature", 3: "markers"}.get(int(own("criterion", 1)), "cut")
        finest = keys.whole(f"leveloct{number}", keys.whole("levelmax_oct", base), most=base + 10)
        criteria.append({"kind": "surface", "surface": f"surface_{number}", "rule": rule})
        criteria[-1]["level"] = max(finest - base, 0)
        if rule == "curvature":
            criteria[-1]["angle"] = own("anglemaxoctree", 10)
    if processes := [*_erosion(keys), *_sedimentation(keys)]:
        tree["erosion"] = processes
    if any(surface["free"] for surface in surfaces.values()):
        del tree["flow"]["walls"]["top"]
    return criteria


def _shape(keys: DouarKeys, number: int) -> dict[str, Any]:
    def values(*indices: int) -> list[float]:
        return [keys.measure(f"surface_param_{k:02}_{number}", "length") for k in indices]

    shape: dict[str, Any]
    match kind := keys.whole(f"surface_type_{number}", least=1):
        case 1:
            shape = {}
        case 2 | 5:
            sides = [(2, 3, 4, 5)] if kind == 2 else [(2, 3, 6, 7), (4, 5, 8, 9)]
            shape = {"shape": "emboss", "rectangles": [values(*side) for side in sides]}
            shape["amplitude"] = values(6 if kind == 2 else 10)[0]
        case 3 | 4:
            shape = {"shape": "dome" if kind == 3 else "basin", "centre": values(2, 3)}
            shape["radius"] = values(4)[0]
        case 6 | 8 | 9:
            firsts = (2, 4) if kind == 8 else (2,)
            shape = {"shape": "cosine" if kind == 9 else "sine", "wavelength": values(*firsts)}
            shape["amplitude"] = values(*(k + 1 for k in firsts))
        case 7:
            shape = {"shape": "noise", "amplitude": values(2)[0]}
        case 10:
            names = ("start", "angle", "amplitude")
            shape = {"shape": "slope", **dict(zip(names, values(2, 3, 4), strict=True))}
        case _:
            raise keys.error(
                f"surface_type_{number}",
                "DOUAR's documents give no formula for this shape. Set 1, and write the shape as "
                f"surfaces.surface_{number}.relief.",
            )
    return {"level": values(1)[0]} | shape


def _refuse_window(keys: DouarKeys, prefix: str) -> None:
    step = keys.measure("dt", "time")
    duration = step * keys.whole("nstep") if step > 0 else 1e10
    start, end = f"{prefix}_start", f"{prefix}_end"
    for name, is_inside in (
        (start, keys.measure(start, "time", 0) > 0),
        (end, keys.measure(end, "time", math.inf) < duration),
    ):
        if is_inside:
            raise keys.error(name, "gpugeo's processes act for the whole run. Widen the span.")


def _erosion(keys: DouarKeys) -> list[dict[str, Any]]:
    if not (keys.flag("erosion") | keys.flag("ierosion")):
        return []
    _refuse_window(keys, "er")
    if (
        keys.number("length_scale", -1, units={"km": lambda: 1.0}) < 0
        or keys.whole("erosion_type", 0) == 1
    ):
        return [{"kind": "level", "level": keys.measure("zerosion", "length")}]
    for name in ("fluvial_erosion", "fluvial_erosion_type", "diffusion_erosion_type"):
        if keys.number(name, 0):
            raise keys.error(
                name, "DOUAR's documents give no law for this. Set 0, and add stream_power erosion."
            )
    diffusivity = (
        keys.number("diffusion_erosion", 0, NOT_NEGATIVE) / YEAR / keys.scale("diffusivity")
    )
    return [{"kind": "diffusion", "diffusivity": diffusivity}] * bool(diffusivity)


def _sedimentation(keys: DouarKeys) -> list[dict[str, Any]]:
    if not keys.flag("sedimentation"):
        return []
    _refuse_window(keys, "sed")
    keys.choice("sedimentation_type", {"1": None}, "1")
    level, material = keys.measure("zaggrade_init", "length"), material_name(keys, "material1")
    return [{"kind": "sedimentation", "material": material, "level": level, "supply": "unlimited"}]
