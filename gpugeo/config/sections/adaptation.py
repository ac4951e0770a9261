"""The section of a model that says where its mesh is fine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import (
    FRACTION,
    NOT_NEGATIVE,
    POSITION_AND_TIME,
    POSITIVE,
    Check,
    Formula,
    key,
)

ERROR_KINDS = ("curvature", "jump")
"""The criteria that estimate an error. The others ask for a level."""


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """A reason to refine. A bare word stands for `kind`."""

    kind: Literal[
        "curvature",
        "jump",
        "strain_rate",
        "viscosity",
        "interface",
        "surface",
        "formula",
        "box",
        "wall",
    ] = key(
        "curvature", "`curvature` and `jump` estimate a field's error; the others ask for `level`."
    )
    field: Literal[
        "temperature", "velocity", "pressure", "viscosity", "strain_rate", "composition"
    ] = key("temperature", "Curvature, jump: of what. Viscosity is taken by its logarithm.")
    weight: float = key(1.0, "Curvature, jump: multiplies the error.", check=POSITIVE)
    measure: Literal["invariant", "deviatoric", "stretching", "stretching_by_size"] = key(
        "deviatoric", "Strain rate: DOUAR's criteria 1 to 4."
    )
    ratio: float = key(0.1, "Strain rate: refine above this share of the largest.", check=FRACTION)
    contrast: float = key(
        10.0,
        "Viscosity: refine a cell in which it varies by more.",
        check=Check(lambda c: c > 1, "above 1"),
    )
    material: str | None = key(None, "Interface: only this material's; else where any two meet.")
    surface: str | None = key(None, "Surface: only this one.")
    rule: Literal["cut", "curvature", "markers"] = key(
        "cut",
        "Surface: DOUAR's criteria 1 to 3. The cells it cuts, by its bend, or those with a marker.",
    )
    angle: float = key(
        10.0,
        "Surface, by curvature: the bend of an edge that asks for all of `level`.",
        check=POSITIVE,
        unit="degrees",
    )
    where: Formula | None = key(
        None,
        "Formula, wall: refine a cell or face in which this holds anywhere.",
        variables=(*POSITION_AND_TIME, "T", "strain_rate"),
    )
    lower: Sequence[float] | None = key(None, "Box: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "Box: its highest corner.", unit="m")
    wall: str | None = key(None, "Wall: its name.")
    level: int | None = key(
        None, "The level asked for; `max_level` if left out.", check=NOT_NEGATIVE
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"kind": short}


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """An adaptive mesh. `mesh.cells` is level 0, and each level halves the cells' sides."""

    method: Literal["octree", "remesh"] = key(
        "octree", "Split and merge cells, or in a 2-D box make a new mesh with Gmsh."
    )
    criteria: Sequence[Criterion | str] = key(
        (), "A cell is as fine as the most demanding one wants."
    )
    tolerance: float | None = key(
        None, "The error allowed in a cell, relative to the field's range.", check=FRACTION
    )
    max_cells: int | None = key(
        None, "The budget. With no tolerance, it is spent on the largest errors.", check=POSITIVE
    )
    min_level: int = key(0, "The whole mesh is at least this fine.", check=NOT_NEGATIVE)
    max_level: int = key(4, "No cell is finer.", check=NOT_NEGATIVE)
    every: int = key(
        10, "Time steps between adaptations; 0 adapts only at the start.", check=NOT_NEGATIVE
    )
    cycles: int = key(
        12, "The most adaptations of a steady state, or of the first.", check=POSITIVE
    )
    min_size: float | None = key(
        None,
        "Remesh: the shortest side; that of `max_level` if left out.",
        check=POSITIVE,
        unit="m",
    )
    max_size: float | None = key(
        None, "Remesh: the longest side; that of `min_level` if left out.", check=POSITIVE, unit="m"
    )
    max_stretch: float = key(
        5.0, "Remesh: a cell's length over its width.", check=Check(lambda s: s >= 1, "1 or more")
    )
