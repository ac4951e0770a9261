"""A GAIA ini file as a model. Both codes' equations have the same scales."""

import math
import re
from pathlib import Path
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.gaia.heat import heat_section
from gpugeo.importers.gaia.ini import found_from, read_ini
from gpugeo.importers.gaia.modules import STEPPING, Chains
from gpugeo.importers.keys import Keys, Translation
from gpugeo.store.folder import RunFolder
from gpugeo.store.gaia_grid import read_grid

NEVER = 10**9
"""A count of steps that no run reaches"""
CELL_CONTRAST = 50.0
"""GAIA has one viscosity a cell. Its usual start, hot up to a cold wall, would otherwise put a
jump of 1e10 within our top cells, which multigrid cannot solve."""


def translate_gaia(path: Path) -> Translation:
    keys = read_ini(path)
    chains, tree = Chains(keys), keys.result.tree
    tree["name"] = re.sub(r"[^\w.-]+", "_", keys.text("CaseID", path.stem))
    tree["mesh"] = _mesh(keys)
    tree["flow"] = _flow(keys, chains, tree["mesh"])
    if chains.has("Boussinesq", "MCEnergy"):
        tree["heat"] = heat_section(keys, chains, tree["mesh"])
    _chemistry(keys, chains, tree)
    _cavity(keys, chains, tree)
    tree["time"] = _time(keys, chains, "materials" in tree)
    tree["output"] = _output(keys, tree)
    return keys.closed(chains.idle_reason)


def _mesh(keys: Keys) -> dict[str, Any]:
    """A cell for each of GAIA's."""
    if (name := keys.text("GridFile")).upper() != "CREATE":
        if not (file := found_from(name, keys.file)):
            raise keys.error("GridFile", f"{name[:200]} is missing. Give its path, or CREATE.")
        return read_grid(file).mesh()
    layers, width = (
        keys.whole("BOX/Layers", least=1, most=1e6),
        keys.number("BOX/AspectRatio", 1.0, POSITIVE),
    )
    across = keys.whole("BOX/Dimensions", 2, least=2, most=3) - 1
    return {
        "size": [*[width] * across, 1.0],
        "cells": [*[max(round(layers * width), 1)] * across, layers],
    }


def _flow(keys: Keys, chains: Chains, mesh: dict[str, Any]) -> dict[str, Any]:
    flow: dict[str, Any] = {"viscosity": _viscosity(keys, chains), "walls": {}}
    for wall in ("Bottom", "Top"):
        name, usual = f"BC{wall}Visc", "inf" if chains.has("Keken") else "0"
        sticks = keys.text(name, usual).lower().lstrip("+") in ("inf", "infinity")
        sticks = sticks or keys.number(name, 0, Check(lambda v: v == 0 or v >= 1e30, "0 or inf"))
        flow["walls"][wall.lower()] = "no_slip" if sticks else "free_slip"
    if inertia := keys.number("PrInverted", 0, NOT_NEGATIVE):
        flow["inertia"] = inertia
    if taylor := keys.number("Ta", 0, NOT_NEGATIVE):
        if len(mesh["cells"]) == 2 and mesh.get("shape") != "shell":
            raise keys.error("Ta", "the Coriolis force needs a 3-D grid. Use one, or set 0.")
        flow["rotation"] = math.sqrt(taylor)
    buoyant = [name for name in ("Boussinesq", "GeoFlow") if chains.has(name, "MCBody")]
    if len(buoyant) > 1:
        raise keys.error("MCBody", "Boussinesq and GeoFlow would both act. Keep one.")
    if not chains.has("Boussinesq", "MCEnergy"):
        shaped = any(map(chains.has, ("InitTempLinear", "InitSphHarmonics", "ReadASCII")))
        if shaped and buoyant and keys.number("Ra", 1):
            raise keys.error(
                "MCEnergy", "buoyancy needs a temperature that evolves. Add Boussinesq."
            )
    elif buoyant:
        flow["rayleigh"] = keys.number("Ra", 1.0)
        if buoyant == ["GeoFlow"]:
            flow["gravity_power"] = keys.number("GeoFlow/radius_power", -5.0)
            flow["axial_rayleigh"] = keys.number("GeoFlow/Ra_z", 0.0)
    return flow | _approximation(keys, chains)


def _approximation(keys: Keys, chains: Chains) -> dict[str, Any]:
    heated = chains.has("Boussinesq", "MCEnergy", argument="compress")
    compressed = keys.whole("Compressibility", 0, most=1) and chains.has("InitRefState")
    if compressed and not heated and keys.number("Di", 0):
        raise keys.error("Compressibility", "needs MCEnergy = Boussinesq/Compress. Set that, or 0.")
    if not heated:
        return {}
    kind = ("ala" if keys.flag("Boussinesq/ALA") else "tala") if compressed else "extended"
    numbers = {
        "dissipation": keys.number("Di", 0.0, NOT_NEGATIVE),
        "temperature_offset": keys.number("T0", 0.0),
    }
    return {"approximation": {"kind": kind, **numbers}}


def _viscosity(keys: Keys, chains: Chains) -> dict[str, Any]:
    laws = [name for name in ("FKViscosity", "ArrheniusViscosity") if chains.has(name)]
    section: dict[str, Any] = {"value": 1.0}
    if len(laws) > 1 or (laws and not chains.has(laws[0], "MCRheology")):
        raise keys.error("MCRheology", "must hold the one viscosity law. Keep one, and here.")
    if laws and not chains.has("Boussinesq", "MCEnergy"):
        raise keys.error("MCEnergy", f"{laws[0]} needs a temperature. Add Boussinesq.")
    if laws:
        section["max_cell_contrast"] = CELL_CONTRAST
        warmth, depth = keys.number("Tref", 1.0), keys.number("Dref", 1.0)
    if laws == ["FKViscosity"]:
        thermal, deep = (keys.number(f"FKViscosity/Visc{x}", check=POSITIVE) for x in "TP")
        section["value"] = f"exp(log({thermal}) * ({warmth} - T) + log({deep}) * (depth - {depth}))"
    elif laws:
        energy, volume = (keys.number(f"ArrheniusViscosity/{x}") for x in "EV")
        n, offset = (
            keys.number("ArrheniusViscosity/N", check=NOT_NEGATIVE) or 1.0,
            keys.number("T0", 0.0),
        )
        if warmth + offset <= 0:
            raise keys.error("Tref", "with T0 must be above absolute zero. Raise it.")
        reference = (energy + volume * depth) / (warmth + offset)
        value = (
            f"exp((({energy} + {volume} * depth) / max(T + {offset}, 1e-9) - {reference}) / {n})"
        )
        if n != 1:
            value += f" * (strain_rate / {keys.number('EpsRef', check=POSITIVE)})^({(1 - n) / n})"
        section |= {"value": value, "max_contrast": 1e30}
    if contrast := keys.number("MaxViscContrast", None, Check(lambda c: c >= 1, "1 or more")):
        section["max_contrast"] = contrast
    return section


def _chemistry(keys: Keys, chains: Chains, tree: dict[str, Any]) -> None:
    if chains.has("Particles"):
        tree["particles"] = {
            "per_cell": keys.whole("Particles/Density", 20, least=1, most=10_000),
            "integrator": "rk4",
            "placement": "random" if "shape" in tree["mesh"] else "regular",
        }
    if "heat" in tree and keys.whole("Advection", 2, most=3) == 3:
        tree["particles"] = tree.get("particles", {}) | {"temperature": True}
    if chains.has("Keken"):
        if chains.has("Composition") or "size" not in tree["mesh"]:
            raise keys.error("MCInit", "Keken needs a box, and no Composition. Remove one.")
        width, law = tree["mesh"]["size"][0], tree["flow"]["viscosity"]
        softness = keys.number("Keken/Viscosity", check=POSITIVE)
        chemical = {
            "region": f"z < 0.2 + 0.02 * cos(pi * x / {width})",
            "density": -keys.number("Keken/RaC"),
            "viscosity": law | {"value": f"{softness} * {law['value']}"},
        }
        tree["measures"] = {
            "entrainment": {"kind": "mean", "of": "chemical * (z > 0.2) / 0.2"},
        }
    elif chains.has("Composition"):
        weight = keys.number("Composition/RaC") * chains.has("Composition", "MCBody")
        chemical = {"region": 0, "density": weight}
        tree["composition"] = "field" if chains.has("Composition", *STEPPING) else "fixed"
        keys.warn(
            "GAIA's manual does not say where Composition/Init puts the chemical, so there is "
            "none. Place it with, say, 'materials.chemical.region=depth>0.9'."
        )
    else:
        return
    tree["materials"], tree["flow"]["gravity"] = {"mantle": {}, "chemical": chemical}, 1.0


def _cavity(keys: Keys, chains: Chains, tree: dict[str, Any]) -> None:
    if not chains.has("CavityFlow"):
        return
    if len(size := tree["mesh"].get("size", ())) != 2:
        raise keys.error("GridFile", "CavityFlow needs a 2-D box. Give one.")
    tree["flow"]["walls"] = {"all": "no_slip", "top": {"velocity": [1, 0]}}
    upright = {"of": "velocity_x", "lower": [size[0] / 2, 0], "upper": [size[0] / 2, size[1]]}
    level = {"of": "velocity_z", "lower": [0, size[1] / 2], "upper": [size[0], size[1] / 2]}
    tree["measures"] = tree.get("measures", {}) | {
        "u_min": {"kind": "line_min", **upright},
        "w_max": {"kind": "line_max", **level},
        "w_min": {"kind": "line_min", **level},
    }


def _time(keys: Keys, chains: Chains, has_materials: bool) -> dict[str, Any]:
    end, steps = keys.number("MaxTime", 1.2, NOT_NEGATIVE), min(keys.whole("MaxSteps", 0), NEVER)
    longest = keys.number("MaxDT", None, POSITIVE)
    time = {
        "mode": "transient",
        "end": end or None,
        "max_steps": steps or (None if end else NEVER),
        "first_step": keys.number("InitialDT", None, POSITIVE),
    }
    kind = keys.choice(
        "TSType", {"COURANT": "courant", "FIX": "fixed", "DELTA": "error"}, "COURANT"
    )
    if kind == "fixed":
        time["step"] = min(keys.number("TSFactor", check=POSITIVE), longest or math.inf)
    else:
        time["max_step"] = longest
    if kind == "courant":
        # A layer's growth from rest is far quicker than its Courant step.
        time["stepping"] = "auto" if has_materials else kind
        time["courant"] = 1 / keys.number("TSFactor", 1.0, Check(lambda f: f > 1e-6, "above 1e-6"))
    if chains.has("SteadyState", *STEPPING):
        time["settled"] = keys.number("SteadyState/Threshold", check=POSITIVE)
    return {name: value for name, value in time.items() if value is not None}


def _output(keys: Keys, tree: dict[str, Any]) -> dict[str, Any]:
    def steps(name: str) -> int:
        count = keys.whole(name, 100)
        return count if count < NEVER else 0

    output: dict[str, Any] = {"every": None, "checkpoint_every": steps("SnapshotIter")}
    for ours, theirs in (
        ("interval", "OutputTime"),
        ("checkpoint_interval", "SnapTime"),
        ("checkpoint_seconds", "SnapRunTime"),
    ):
        if interval := keys.number(theirs, 0, NOT_NEGATIVE):
            output[ours] = interval
    if "interval" not in output:
        output["every"] = steps("OutputIter") or None
    if (folder := Path(keys.text("OutputPath", "."))) != Path():
        output["dir"] = str(folder / tree["name"])
    if keys.number("RestartFromSnap", 0):
        raise keys.error("RestartFromSnap", "GAIA's manual does not define this. Use Restart.")
    continues, reuses = keys.flag("Restart"), keys.flag("UseSnap")
    earlier = RunFolder.latest(tree["name"], output.get("dir")) if continues or reuses else None
    snapshot = f"{keys.text('SnapshotPath', '.')}/PX_SNAP_{tree['name']}_0"
    if not earlier and (reuses or (continues and found_from(snapshot, keys.file))):
        raise keys.error(
            "UseSnap" if reuses else "Restart",
            "gpugeo has no run of this case, and the format of GAIA's snapshots is not public. "
            "Switch this off, and start from GAIA's output with heat.from_run=FILE.",
        )
    if reuses and earlier and "heat" in tree:
        tree["heat"] |= {
            "initial": "T",
            "from_run": str(earlier.path.absolute()),
            "from_profile": None,
        }
    return output | ({"resume": True} if continues and not reuses else {})
