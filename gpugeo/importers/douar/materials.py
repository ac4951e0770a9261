"""DOUAR's materials: where they lie, how they flow and yield, and their heat."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.douar.surfaces import MOST_BLOCKS, material_name
from gpugeo.importers.douar.text import DouarKeys

GAS_CONSTANT, FREEZING = 8.31447215, 273.15
_SLIDES = {"No": None, "vM": "von_mises", "Tresca": "tresca", "Tr": "tresca", "MC": "mohr_coulomb"}
_SLIDES |= {"DPI": "outer", "DPII": "plane_strain", "DPIII": "direct"}
_LATER = _SLIDES | {"DPII": "inner", "DPIII": "mean", "DPIV": "plane_strain", "DPV": "direct"}
_LATER |= {"DPVI": "tangent", "DPVII": "shear"}
_ANGLE = Check(lambda angle: 0 <= angle < 90, "from 0 up to, but under, 90 degrees")

Naming = Callable[[str], str]
"""From a property to the key that holds it for one material"""


def add_materials(keys: DouarKeys, tree: dict[str, Any]) -> None:
    namings = {name: _naming(keys, name) for name in (_placed(keys, tree))}
    materials = tree["materials"]
    bounds = {
        end: keys.measure(f"viscosity{end[:3]}", "viscosity", -1) for end in ("minimum", "maximum")
    }
    tree["flow"]["viscosity"] = {end: bound for end, bound in bounds.items() if bound > 0}
    felt = [named(n) for named in namings.values() for n in ("activationenergy", "expansion")]
    felt = [name for name in felt if keys.number(name, 0)]
    has_heat = keys.flag("calculate_temp", bool(felt) or (not keys.is_later and "ztemp" in keys))
    if felt and not has_heat:
        raise keys.error(felt[0], "needs a temperature. Set calculate_temp = T, or this to 0.")
    for name, named in namings.items():
        materials[name] |= _material(keys, named)
    if any(densities := [m["density"] for m in materials.values()]) and max(densities) <= 0:
        keys.warn("its densities are negative, and are taken as downward forces.")
        for material in materials.values():
            material["density"] = abs(material["density"])
    if has_heat:
        _add_heat(keys, tree, namings)


def _naming(keys: DouarKeys, material: str) -> Naming:
    """A copy has what it does not set itself from its original."""
    numbers = [int(material.rpartition("_")[2])]
    while (original := keys.whole(f"copyof{numbers[-1]}", -1, least=-1, most=MOST_BLOCKS)) >= 0:
        if original in numbers:
            raise keys.error(f"copyof{numbers[-1]}", "the copies go round in a circle. Break it.")
        numbers.append(original)
    return lambda name: next(
        (f"{name}{n}" for n in numbers if f"{name}{n}" in keys), f"{name}{numbers[0]}"
    )


def _placed(keys: DouarKeys, tree: dict[str, Any]) -> dict[str, Any]:
    """Adds the materials that lie anywhere, each with its region. The first fills the rest."""
    surfaces, regions = tree["surfaces"], []
    if keys.whole("material0", 0):
        first = material_name(keys, "material0")
    elif surfaces:
        first = surfaces["surface_1"]["material"]
    else:
        raise keys.error("material0", "with no surface, everything would be void. Give a material.")
    boxes = keys.whole("ncloudmat", 0, most=MOST_BLOCKS) if keys.flag("materials_on_cloud") else 0
    for number, surface in enumerate(surfaces.values(), start=1) if boxes else ():
        if not surface["free"] and not keys.flag(f"surf_for_mat_props{number}", True):
            if "shape" in surface:
                raise keys.error(
                    f"surf_for_mat_props{number}", "cloud boxes paint only over flat layers. Set T."
                )
            regions.append((surface.pop("material"), f"z < {surface['level']}"))
    for box in range(1, boxes + 1):
        keys.choice(f"cloudmat_type{box}", {"1": None}, "1")
        ends = [keys.measure(f"cloudmat{box}_param{k}", "length") for k in range(1, 7)]
        where = " and ".join(
            f"{ends[2 * k]} <= {x} <= {ends[2 * k + 1]}" for k, x in enumerate("xyz")
        )
        regions.append((material_name(keys, f"cloudmat_mat{box}"), where))
    materials: dict[str, Any] = {first: {}}
    for index, (name, where) in enumerate(regions):
        # Materials are painted in their own order, which need not be that of the boxes.
        earlier = list(materials)[: list(materials).index(name)] if name in materials else materials
        where += "".join(f" and not ({w})" for n, w in regions[index + 1 :] if n in earlier)
        if name != first:
            materials.setdefault(name, {"region": []})["region"].append(where)
    tree["materials"] = materials
    for surface in surfaces.values():
        materials.setdefault(surface.get("material", first), {})
    return materials


def _material(keys: DouarKeys, named: Naming) -> dict[str, Any]:
    for axis, end in product("xyz", ("min", "max")):
        if keys.measure(name := named(f"mattrans_{axis}{end}"), "length", -1) >= 0:
            raise keys.error(name, "gpugeo's materials do not turn into others. Set -1.")
    n = keys.number(named("expon"), 1.0, Check(lambda n: 1 <= n <= 100, "from 1 to 100"))
    viscosity = keys.measure(named("viscosity"), "viscosity", check=POSITIVE, exponent=n)
    viscosity *= keys.number(named("fviscosity"), 1.0, POSITIVE)
    material = {"density": keys.measure(named("density"), "density", 0.0), "viscosity": viscosity}
    energy = keys.number(named("activationenergy"), 0, NOT_NEGATIVE)
    if n != 1 or energy:
        material["creep"] = {"viscosity": material.pop("viscosity"), "exponent": n}
    if energy:
        degrees = keys.temperature_scale()
        material["creep"] |= {
            "activation_energy": energy / degrees,
            "temperature_offset": FREEZING / degrees,
        }
    for ours, theirs in (("expansivity", "expansion"), ("initial_strain", "ini_strain")):
        material |= {ours: value} if (value := keys.number(named(theirs), 0)) else {}
    kind = keys.choice(named("plasticity_type"), _LATER if keys.is_later else _SLIDES, "No")
    return material | ({"plasticity": _plasticity(keys, named, kind)} if kind else {})


def _plasticity(keys: DouarKeys, named: Naming, kind: str) -> dict[str, Any]:
    def parameter(number: int) -> str:
        return named(f"plasticity_{number}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(number, 'th') }_param")

    def read(quantity: str, number: int) -> float:
        if quantity == "friction":
            return keys.number(parameter(number), check=_ANGLE)
        return keys.measure(parameter(number), "stress", check=NOT_NEGATIVE)

    law: dict[str, Any] = {"criterion": kind}
    changes = {3: "friction", 6: "cohesion", 9: "friction", 12: "cohesion"}
    if kind in ("von_mises", "tresca"):
        law["cohesion"], changes = read("cohesion", 1), {6: "cohesion", 12: "cohesion"}
    else:
        law = law if kind == "mohr_coulomb" else {"cone": kind}
        law |= {"friction": read("friction", 1), "cohesion": read("cohesion", 2)}
    if kind in ("direct", "tangent"):
        # Both are cohesion + slope pressure, which the shear cone gives at another angle.
        slope = 3 * law["friction"] if kind == "direct" else math.tan(math.radians(law["friction"]))
        if slope >= 1:
            raise keys.error(parameter(1), "strength would rise faster than pressure. Lower it.")
        law = {
            "friction": math.degrees(math.asin(slope)),
            "cohesion": law["cohesion"] / math.sqrt(1 - slope**2),
        }
    for first, quantity in changes.items() if kind != "direct" else ():
        start, end = (keys.number(parameter(first + k), -1) for k in (0, 1))
        if start < 0 or end <= 0:
            continue
        if kind == "tangent" or end <= start:
            raise keys.error(
                parameter(first), "softening needs a rising range, and not DPVI. Mend it."
            )
        measure = named(f"plasticity_ss_type_{'phi' if quantity == 'friction' else 'coh'}")
        by = keys.choice(measure, {"tot_strain": "strain"}, "tot_strain")
        part = {"strain": [start, end], "by": by, quantity: read(quantity, first + 2)}
        law.setdefault("softening", []).append(part)
    if (least := keys.measure("plastic_stress_min", "stress", -1)) > 0 and "friction" in law:
        law["minimum_strength"] = least
    return law


def _add_heat(keys: DouarKeys, tree: dict[str, Any], namings: dict[str, Naming]) -> None:
    """dT/dt + u . grad T = div(diffusivity grad T) + heat, from a linear start."""
    top = keys.measure("ztemp", "length", tree["mesh"]["size"][2], POSITIVE)
    heat = tree["heat"] = {
        "initial": f"max(1 - z / {top}, 0)",
        "walls": {"bottom": 1.0, "top": 0.0},
    }
    tree["flow"]["gas_constant"] = GAS_CONSTANT
    properties = {
        name: (
            keys.measure(named("diffusivity"), "diffusivity", 1.0, POSITIVE),
            keys.number(named("heat"), 0.0),
        )
        for name, named in namings.items()
    }
    if len(set(properties.values())) == 1:
        heat["diffusivity"], heat["heating"] = properties.popitem()[1]
        return
    for name, (diffusivity, heating) in properties.items():
        if (density := tree["materials"][name]["density"]) < 1e-100:
            raise keys.error(namings[name]("density"), "must be above 0 to hold heat. Raise it.")
        tree["materials"][name] |= {
            "conductivity": diffusivity,
            "heat_capacity": 1 / density,
            "heat_production": heating,
        }
