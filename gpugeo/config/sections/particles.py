"""The sections of a model that say how materials are followed, and what is measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import (
    CARRIED,
    FRACTIONS,
    NOT_NEGATIVE,
    POSITION,
    POSITION_AND_TIME,
    POSITIVE,
    SOLUTION,
    Check,
    Formula,
    key,
)

_COUNT = Check(lambda count: 1 <= count <= 10_000, "from 1 to 10,000")


@dataclass(frozen=True, kw_only=True)
class Composition:
    """How materials move and mix. A bare word stands for `method`."""

    method: Literal["particles", "field", "fixed"] = key(
        "particles", "In a steady run they always stay where they are placed."
    )
    lewis: float | None = key(
        None, "Field: thermal over chemical diffusivity; no diffusion if left out.", check=POSITIVE
    )
    averaging: Literal["geometric", "harmonic", "arithmetic"] = key(
        "geometric", "Of the viscosities of materials that meet."
    )
    average_over: Literal["points", "cells"] = key(
        "points", "Whether they meet at each quadrature point, or throughout a cell."
    )
    cut_depth: int = key(
        3,
        "A cell that a surface cuts is integrated on sub-cells this many levels finer.",
        check=Check(lambda depth: 0 <= depth <= 6, "from 0 to 6"),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"method": short}


@dataclass(frozen=True, kw_only=True)
class ParticleField:
    """A value on each particle. A bare formula stands for `initial`."""

    initial: Formula = key(0.0, "At the start, and at an inflow.", variables=POSITION)
    rate: Formula = key(
        0.0, "Its change in unit time.", variables=(*POSITION_AND_TIME, SOLUTION, CARRIED)
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"initial": short}


@dataclass(frozen=True, kw_only=True)
class Particles:
    """Points that move with the flow."""

    per_cell: int | None = key(
        None, "At the start: 25 in 2-D and 36 in 3-D if left out.", check=_COUNT
    )
    least: int | None = key(None, "In a cell; half of `per_cell` if left out.", check=_COUNT)
    most: int | None = key(None, "In a cell; twice `per_cell` if left out.", check=_COUNT)
    placement: Literal["regular", "random"] = key(
        "regular", "`regular` is the grid that comes nearest to `per_cell`."
    )
    seed: int = key(0, "For random placement, and for inflow.", check=NOT_NEGATIVE)
    integrator: Literal["rk2", "rk4"] = key("rk2", "Runge-Kutta of order 2 or 4.")
    fields: Mapping[str, ParticleField | Formula] = key(
        dict, "Your own, by name. Materials' formulas can read them."
    )
    temperature: bool = key(False, "Carry temperature, and leave only its diffusion to the mesh.")
    paths: Mapping[str, Sequence[float]] = key(
        dict, "Starting points, by name, whose position, pressure and T are recorded.", unit="m"
    )
    save: bool = key(True, "Write them to particles.zarr along with the fields.")


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A diagnostic of your own. A bare formula stands for `of`."""

    kind: Literal[
        "mean", "integral", "max", "min", "point", "line_max", "line_min", "narrowest", "dip"
    ] = key(
        "mean",
        "`narrowest` is the least integral along x. `dip` is in degrees: that of the long axis, in "
        "x and z, of the cloud that `of` weighs.",
    )
    of: Formula = key(
        1.0,
        "A material's name stands for its share of the volume.",
        variables=(*POSITION_AND_TIME, SOLUTION, CARRIED, FRACTIONS),
    )
    at: Sequence[float] | None = key(None, "Point: where.", unit="m")
    lower: Sequence[float] | None = key(
        None, "Narrowest: the lowest corner searched. A line's start.", unit="m"
    )
    upper: Sequence[float] | None = key(None, "Narrowest: the highest. A line's end.", unit="m")
    unit: str = key("", "A label for the output.")

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"of": short}
