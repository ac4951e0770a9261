"""Prints docs/outputs.md from the output registry.

Usage: python docs/make_outputs.py > docs/outputs.md
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gpugeo import Flow, Model
from gpugeo.config.outputs.quantity import Location, Quantity
from gpugeo.config.outputs.registry import all_quantities

INTRODUCTION = """# Every output

`docs/make_outputs.py` generates this page from the output registry. Units are those of an SI model.
In 2-D a total is for a metre along y, and has the first of two units. `<.>` is a volume mean.
A word in capitals stands for a name of the model's, and whatever does not apply is left out."""
SECTIONS = {
    "Diagnostics": (
        "These are the columns of `diagnostics.csv`, to which measures and plug-ins add their own.",
        [Location.COLUMN],
    ),
    "Cycles": (
        "A transient run whose last two cycles of `vrms` agree also has these in its summary.",
        [Location.SUMMARY],
    ),
    "Fields": (
        "These are saved in `fields.zarr`, with what particles carry and the plug-ins' fields.\n"
        "Measures, the rates of particle fields and plug-ins read those that have a variable.",
        [Location.NODES, Location.CELLS, Location.POINTS],
    ),
    "Particles": (
        "These are saved in `particles.zarr`, with `pressure`, `temperature` and "
        "`particles.fields`.",
        [Location.PARTICLES],
    ),
    "Geometry": ("These place the fields, the particles and the surfaces.", [Location.GEOMETRY]),
}
SAVED = {Location.NODES: "at nodes", Location.CELLS: "in cells", Location.POINTS: "no"}


def _shown(name: str) -> str:
    name = re.sub(r"\{(\w+)\}", lambda match: match[1].upper(), name)
    return f"`{name}`" if name else ""


def _units(quantity: Quantity[Any]) -> str:
    models = [Model(), replace(Model(), flow=Flow(rayleigh=1.0))]
    units = [quantity.unit_in(model, dim) for model in models for dim in (2, 3)]
    return " or ".join(dict.fromkeys(units))


def _table(locations: list[Location]) -> Iterator[str]:
    are_fields = Location.NODES in locations
    header = ["Name", "Unit", "Meaning"] + (["Saved", "Variable"] if are_fields else [])
    yield f"| {' | '.join(header)} |"
    yield "|" + "---|" * len(header)
    for quantity in all_quantities():
        if quantity.location in locations:
            cells = [_shown(quantity.name), _units(quantity), quantity.meaning]
            if are_fields:
                cells += [SAVED[quantity.location], _shown(quantity.variable)]
            yield f"| {' | '.join(cells)} |"


def outputs() -> str:
    lines = [INTRODUCTION]
    for title, (lead, locations) in SECTIONS.items():
        lines += [f"\n## {title}\n\n{lead}\n", *_table(locations)]
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    print(outputs(), end="")
