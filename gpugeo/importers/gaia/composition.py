"""The tracer particles and the chemical composition of a GAIA model."""

from typing import Any

from gpugeo.config.declare import POSITIVE
from gpugeo.importers.gaia.modules import TIME_STEP_CHAINS, ModuleChains
from gpugeo.importers.keys import Keys

_MAX_PARTICLES_PER_CELL = 10_000
"""The largest Particles/Density that is accepted."""
_ADVECTION_BY_PARTICLES = 3
"""The value of Advection with which particles carry the temperature. Lower ones use the grid."""
_KEKEN_LAYER_THICKNESS = 0.2
"""The thickness of the buoyant bottom layer in van Keken's Rayleigh-Taylor benchmark."""
_KEKEN_AMPLITUDE = 0.02
"""The amplitude of the initial deflection of that layer's top."""


def add_particles(keys: Keys, chains: ModuleChains, tree: dict[str, Any]) -> None:
    """Add the `particles` section, if the file asks for tracers or advects temperature by them."""
    if chains.has("Particles"):
        per_cell = keys.integer("Particles/Density", 20, minimum=1, maximum=_MAX_PARTICLES_PER_CELL)
        is_box = "shape" not in tree["mesh"]
        tree["particles"] = {
            "per_cell": per_cell,
            "integrator": "rk4",
            "placement": "regular" if is_box else "random",
        }
    if "heat" in tree and keys.integer("Advection", 2, maximum=3) == _ADVECTION_BY_PARTICLES:
        tree.setdefault("particles", {})["temperature"] = True


def add_composition(keys: Keys, chains: ModuleChains, tree: dict[str, Any]) -> None:
    """Add the materials `mantle` and `chemical`, if the module Keken or Composition is used.

    Gravity is 1, so the chemical's density is its compositional Rayleigh number.
    """
    if chains.has("Keken"):
        chemical = _keken_material(keys, chains, tree)
        thickness = _KEKEN_LAYER_THICKNESS
        entrained_fraction = f"chemical * (z > {thickness}) / {thickness}"
        tree["measures"] = {"entrainment": {"kind": "mean", "of": entrained_fraction}}
    elif chains.has("Composition"):
        buoyancy_factor = 1.0 if chains.has("Composition", "MCBody") else 0.0
        chemical = {"region": 0, "density": keys.number("Composition/RaC") * buoyancy_factor}
        is_advected = chains.has("Composition", *TIME_STEP_CHAINS)
        tree["composition"] = "field" if is_advected else "fixed"
        keys.warn(
            "GAIA's manual does not say where Composition/Init puts the chemical, so there is "
            "none. Place it with, say, 'materials.chemical.region=depth>0.9'."
        )
    else:
        return
    tree["materials"] = {"mantle": {}, "chemical": chemical}
    tree["flow"]["gravity"] = 1.0


def _keken_material(keys: Keys, chains: ModuleChains, tree: dict[str, Any]) -> dict[str, Any]:
    """Return the material of the buoyant layer in van Keken's Rayleigh-Taylor benchmark."""
    if chains.has("Composition") or "size" not in tree["mesh"]:
        raise keys.error("MCInit", "Keken needs a box, and no Composition. Remove one.")
    width = tree["mesh"]["size"][0]
    mantle_viscosity = tree["flow"]["viscosity"]
    viscosity_ratio = keys.number("Keken/Viscosity", check=POSITIVE)
    return {
        "region": f"z < {_KEKEN_LAYER_THICKNESS} + {_KEKEN_AMPLITUDE} * cos(pi * x / {width})",
        "density": -keys.number("Keken/RaC"),
        "viscosity": mantle_viscosity
        | {"value": f"{viscosity_ratio} * {mantle_viscosity['value']}"},
    }
