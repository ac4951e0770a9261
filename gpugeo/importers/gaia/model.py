"""The translation of a GAIA ini file into a model.

Both codes make their equations dimensionless with the same scales, so numbers carry over as they
are. Throughout this package, a key that is left out has the default of GAIA's manual.
"""

from pathlib import Path
from typing import Any

from gpugeo.config.declare import POSITIVE
from gpugeo.importers.gaia.composition import add_composition, add_particles
from gpugeo.importers.gaia.controls import add_restart, output_section, time_section
from gpugeo.importers.gaia.flow import add_lid_driven_cavity, flow_section
from gpugeo.importers.gaia.heat import heat_section
from gpugeo.importers.gaia.ini import find_file, read_ini
from gpugeo.importers.gaia.modules import ModuleChains
from gpugeo.importers.keys import Keys, Translation, safe_file_name
from gpugeo.store.gaia_grid import read_grid

_MAX_LAYERS = 1e6
"""The most layers of cells that a box may have."""


def translate_gaia(path: Path) -> Translation:
    """Return the model that a GAIA ini file describes, with the keys that have no effect."""
    keys = read_ini(path)
    chains = ModuleChains(keys)
    tree = keys.translation.tree
    tree["name"] = safe_file_name(keys.text("CaseID", path.stem))
    tree["mesh"] = _mesh_section(keys)
    tree["flow"] = flow_section(keys, chains, tree["mesh"])
    if chains.solves_energy:
        tree["heat"] = heat_section(keys, chains, tree["mesh"])
    add_particles(keys, chains, tree)
    add_composition(keys, chains, tree)
    if chains.has("CavityFlow"):
        add_lid_driven_cavity(keys, tree)
    tree["time"] = time_section(keys, chains, has_materials="materials" in tree)
    tree["output"] = output_section(keys, tree["name"])
    add_restart(keys, tree)
    return keys.finish(chains.no_effect_reason)


def _mesh_section(keys: Keys) -> dict[str, Any]:
    """Return the `mesh` section, with a quadratic cell for each of GAIA's cells.

    The section of a box has the key "size". That of an annulus or a shell has "shape" and "radii".
    """
    grid_name = keys.text("GridFile")
    if grid_name.upper() != "CREATE":
        grid_file = find_file(grid_name, keys.file)
        if grid_file is None:
            raise keys.error("GridFile", f"{grid_name[:200]} is missing. Give its path, or CREATE.")
        return read_grid(grid_file).mesh()
    layers = keys.integer("BOX/Layers", minimum=1, maximum=_MAX_LAYERS)
    width = keys.number("BOX/AspectRatio", 1.0, POSITIVE)
    horizontal_axes = keys.integer("BOX/Dimensions", 2, minimum=2, maximum=3) - 1
    columns = max(round(layers * width), 1)
    return {
        "size": [width] * horizontal_axes + [1.0],
        "cells": [columns] * horizontal_axes + [layers],
    }
