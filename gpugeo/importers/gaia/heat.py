"""The heat section of a GAIA ini file."""

from itertools import pairwise
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.gaia.ini import found_from
from gpugeo.importers.gaia.modules import STEPPING, Chains
from gpugeo.importers.keys import Keys

MOST_MODES = 50


def heat_section(keys: Keys, chains: Chains, mesh: dict[str, Any]) -> dict[str, Any]:
    heat: dict[str, Any] = {"walls": {}}
    for wall, held, inward in (("Bottom", 1.0, 1), ("Top", 0.0, -1)):
        value = keys.number(f"BC{wall}HValue", held)
        is_flux = keys.flag(f"BC{wall}HFlow")
        heat["walls"][wall.lower()] = {"flux": inward * value} if is_flux else value
    if internal := keys.number("RaQ", 0.0):
        heat["heating"] = internal / keys.number(
            "Ra", 1.0, Check(lambda r: abs(r) > 1e-100, "not 0")
        )
    if chains.has("RadioactiveDecay", *STEPPING):
        heat["decay"] = [
            {
                "share": keys.number(f"RadioactiveDecay/Coeff{k}", check=NOT_NEGATIVE),
                "rate": keys.number(f"RadioactiveDecay/Lambda{k}", check=NOT_NEGATIVE),
            }
            for k in range(keys.whole("RadioactiveDecay/nDecay", most=100))
        ]
    if chains.has("Core", *STEPPING, argument="cooling"):
        if keys.flag("BCBottomHFlow"):
            raise keys.error("BCBottomHFlow", "a cooling core sets a temperature. Set no.")
        heat["core"] = {"capacity": 1 / keys.number("Core/rhoCpVar", check=POSITIVE)}
        heat["core"] |= {"radius": 1.0} if "size" in mesh else {}
    return _initial(keys, chains, mesh, heat["walls"]["top"]) | heat


def _initial(keys: Keys, chains: Chains, mesh: dict[str, Any], top: Any) -> dict[str, Any]:
    """The modules of MCInit, in their order."""
    thickness = mesh["size"][-1] if "size" in mesh else mesh["radii"][1] - mesh["radii"][0]
    depth = "depth" if abs(thickness - 1) < 1e-12 else f"(depth / {thickness})"
    terms, disturbed = [str(keys.number("InitialTemp", 1.0))], False
    section: dict[str, Any] = {}
    for module in chains.modules("MCInit"):
        if module == "InitSphHarmonics":
            terms += (added := _disturbances(keys, mesh, depth))
            disturbed = bool(added)
        elif module == "InitTempLinear":
            terms, section = [_linear(keys, depth, top if isinstance(top, float) else 0.0)], {}
        elif module == "ReadASCII":
            name = keys.text("ReadASCII/Field/T")
            if not (table := found_from(name, keys.file)):
                raise keys.error("ReadASCII/Field/T", f"{name[:200]} is missing. Give its path.")
            terms, section = ["T"], {"from_profile": str(table.absolute())}
    if disturbed and len(terms) == 1:
        # GAIA's own rounding would start the flow, but our solver ignores forces as small as that.
        terms.append(f"1e-6 * noise(1) * sin(pi * {depth})")
        keys.warn(
            "MCInit sets the temperature after InitSphHarmonics has disturbed it, so only a noise "
            "of 1e-6 starts the flow. Put InitSphHarmonics last to keep its disturbance."
        )
    return {"initial": " + ".join(terms)} | section


def _linear(keys: Keys, depth: str, top: float) -> str:
    share = Check(lambda value: 0 <= value <= 1, "from 0 to 1")
    bottom = keys.number("InitialTemp", 1.0)
    corners = [
        (0.0, top),
        (keys.number("ITL/TopLayerDepth", 0.0, share), keys.number("ITL/TopLayerMax", top)),
        (
            keys.number("ITL/BottomLayerDepth", 1.0, share),
            keys.number("ITL/BottomLayerMin", bottom),
        ),
        (1.0, bottom),
    ]
    if corners[1][0] > corners[2][0]:
        raise keys.error("ITL/TopLayerDepth", "lies under ITL/BottomLayerDepth. Lessen it.")
    terms = [str(top)]
    for (start, first), (end, last) in pairwise(corners):
        if last != first and start < 1:
            ramp = f"clip(({depth} - {start}) / {end - start}, 0, 1)"
            terms.append(f"{last - first} * {ramp if end > start else f'({depth} >= {start})'}")
    return " + ".join(terms)


def _disturbances(keys: Keys, mesh: dict[str, Any], depth: str) -> list[str]:
    if not keys.flag("AmplRScaling", True):
        raise keys.error("AmplRScaling", "GAIA's manual does not define 'no'. Set yes.")
    terms = []
    for suffix in ("", *range(2, MOST_MODES)):
        if not (amplitude := keys.number(f"InitialAmp{suffix}", 0 if suffix else 0.05)):
            continue
        degree, order = (keys.whole(f"InitialMode{x}{suffix}", 0, -500, 500) for x in "LM")
        if degree < 0:
            shape = f"noise({keys.whole('seed', 17031979, most=2**31) + int(suffix or 0)}) / 2"
        elif mesh.get("shape") == "shell":
            if abs(order) > degree:
                raise keys.error(f"InitialModeM{suffix}", "is above InitialModeL. Lower it.")
            shape = f"harmonic({degree}, {order})"
        elif "shape" in mesh:
            shape = f"sin({degree} * theta)"
        else:
            waves = zip((degree, order), "xy", mesh["size"][:-1], strict=False)
            shape = " * ".join(f"cos({n} * pi * {x} / {size})" for n, x, size in waves if n > 0)
        terms += [f"{amplitude} * {shape} * sin(pi * {depth})"] * bool(shape)
    return terms
