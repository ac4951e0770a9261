"""The registry's entries that a store writes by itself, and that need only a unit and a name."""

from dataclasses import replace
from typing import Any

from gpugeo.config.outputs.columns import COLUMNS
from gpugeo.config.outputs.quantity import Location, Quantity, by_dimension

CYCLING_COLUMNS = ("t_mean", "nu_top", "vrms", "dissipation")
"""The columns whose extremes over the last cycle the summary of a periodic run holds"""

PROGRESS: tuple[Quantity[Any], ...] = (
    Quantity("step", "", Location.COLUMN, "The step, or the iteration of a steady search."),
    Quantity("time", "s", Location.COLUMN, "The time, which stays 0 in a steady search."),
)


def _extreme_of_cycle(column: str, suffix: str, adjective: str) -> Quantity[Any]:
    quantity = next(quantity for quantity in COLUMNS if quantity.is_called(column))
    return replace(
        quantity,
        name=f"{column}_{suffix}",
        location=Location.SUMMARY,
        meaning=f"The {adjective} `{column}` of the last cycle.",
        compute=None,
        reserved=False,
    )


SUMMARY: tuple[Quantity[Any], ...] = (
    Quantity("period", "s", Location.SUMMARY, "The length of the last cycle."),
    *(
        _extreme_of_cycle(column, suffix, adjective)
        for column in CYCLING_COLUMNS
        for suffix, adjective in (("min", "least"), ("max", "largest"))
    ),
)

PARTICLE_COLUMNS: tuple[Quantity[Any], ...] = (
    Quantity("identity", "", Location.PARTICLES, "A number that no other particle has."),
    Quantity("material", "", Location.PARTICLES, "Its material, counted from 0."),
    Quantity("volume", by_dimension("m2", "m3"), Location.PARTICLES, "The volume it stands for."),
    Quantity("origin_{axis}", "m", Location.PARTICLES, "Where it started.", reserved=False),
    Quantity("strain", "", Location.PARTICLES, "The time integral of `strain_rate`."),
    Quantity("plastic_strain", "", Location.PARTICLES, "The plastic part of that strain."),
    Quantity(
        "stress_{axes}", "Pa", Location.PARTICLES, "With elasticity, its stress.", reserved=False
    ),
    Quantity("surfaced", "s", Location.PARTICLES, "When it left the rock; -1 while it is buried."),
)

GEOMETRY: tuple[Quantity[Any], ...] = (
    Quantity("{axis}", "m", Location.GEOMETRY, "A coordinate of a node, particle or marker."),
    Quantity(
        "{axis}_cell",
        "m",
        Location.GEOMETRY,
        "On a uniform box, a coordinate of the cells' centres.",
        reserved=False,
    ),
    Quantity("cell_nodes", "", Location.GEOMETRY, "On any other mesh, each cell's nodes."),
    Quantity("level", "", Location.GEOMETRY, "On such a mesh, each cell's level of refinement."),
    Quantity(
        "topography",
        "m",
        Location.GEOMETRY,
        "The free surface's height over its `level`, in `topography.zarr`.",
        reserved=False,
    ),
)
