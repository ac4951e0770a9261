"""The `adapt` section of a model: adaptive mesh refinement and its criteria."""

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
    """A refinement criterion. A bare word stands for `kind`."""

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
        "curvature",
        "What to refine on. `curvature` and `jump` estimate a field's error; the others refine to "
        "`level` where they apply.",
    )
    field: Literal[
        "temperature", "velocity", "pressure", "viscosity", "strain_rate", "composition"
    ] = key(
        "temperature",
        "For `curvature` and `jump`: the field whose error is estimated. For viscosity, its "
        "logarithm is used.",
    )
    weight: float = key(
        1.0,
        "For `curvature` and `jump`: a factor that multiplies the estimated error.",
        check=POSITIVE,
    )
    measure: Literal["invariant", "deviatoric", "stretching", "stretching_by_size"] = key(
        "deviatoric",
        "For `strain_rate`: the measure of the strain rate. These are DOUAR's criteria 1 to 4.",
    )
    ratio: float = key(
        0.1,
        "For `strain_rate`: refine where the measure is above this fraction of its maximum.",
        check=FRACTION,
    )
    contrast: float = key(
        10.0,
        "For `viscosity`: refine a cell in which the viscosity varies by more than this factor.",
        check=Check(lambda c: c > 1, "above 1"),
    )
    material: str | None = key(
        None,
        "For `interface`: refine only this material's interfaces; if left out, wherever any two "
        "materials meet.",
    )
    surface: str | None = key(None, "For `surface`: refine only around the surface of this name.")
    rule: Literal["cut", "curvature", "markers"] = key(
        "cut",
        "For `surface`: refine the cells that it cuts, refine according to its curvature, or "
        "refine the cells that hold a marker. These are DOUAR's criteria 1 to 3.",
    )
    angle: float = key(
        10.0,
        "For the rule `curvature`: the angle between the normals at the ends of an edge at which "
        "the refinement reaches `level`.",
        check=POSITIVE,
        unit="degrees",
    )
    where: Formula | None = key(
        None,
        "For `formula` and `wall`: refine a cell or face in which this condition holds anywhere.",
        variables=(*POSITION_AND_TIME, "T", "strain_rate"),
    )
    lower: Sequence[float] | None = key(None, "For `box`: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "For `box`: its highest corner.", unit="m")
    wall: str | None = key(None, "For `wall`: the name of the wall.")
    level: int | None = key(
        None, "The level to refine to; `max_level` if left out.", check=NOT_NEGATIVE
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"kind": short}


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """Adaptive mesh refinement. `mesh.cells` is level 0, and each level halves the cells' sides."""

    method: Literal["octree", "remesh"] = key(
        "octree",
        "`octree` splits and merges cells. `remesh` makes a new mesh of a 2-D box with Gmsh.",
    )
    criteria: Sequence[Criterion | str] = key(
        (), "The refinement criteria. Each cell is as fine as the most demanding one asks."
    )
    tolerance: float | None = key(
        None, "The error allowed in a cell, relative to the field's range.", check=FRACTION
    )
    max_cells: int | None = key(
        None,
        "The largest number of cells. With no tolerance, that many are used, where the errors are "
        "largest.",
        check=POSITIVE,
    )
    min_level: int = key(0, "The lowest refinement level of any cell.", check=NOT_NEGATIVE)
    max_level: int = key(4, "The highest refinement level of any cell.", check=NOT_NEGATIVE)
    every: int = key(
        10,
        "The number of time steps between adaptations; 0 adapts only at the start.",
        check=NOT_NEGATIVE,
    )
    cycles: int = key(
        12,
        "The largest number of adaptations to a steady state, or to the initial state.",
        check=POSITIVE,
    )
    min_size: float | None = key(
        None,
        "For `remesh`: the shortest side of a cell; that of `max_level` if left out.",
        check=POSITIVE,
        unit="m",
    )
    max_size: float | None = key(
        None,
        "For `remesh`: the longest side of a cell; that of `min_level` if left out.",
        check=POSITIVE,
        unit="m",
    )
    max_stretch: float = key(
        5.0,
        "For `remesh`: the largest aspect ratio of a cell, its length over its width.",
        check=Check(lambda s: s >= 1, "1 or more"),
    )
