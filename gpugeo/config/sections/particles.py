"""The `composition`, `particles` and `measures` sections of a model."""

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

MAX_PARTICLES_PER_CELL = 10_000
"""The largest value that `per_cell`, `least` and `most` may be given."""
_COUNT = Check(
    lambda count: 1 <= count <= MAX_PARTICLES_PER_CELL, f"from 1 to {MAX_PARTICLES_PER_CELL:,}"
)


@dataclass(frozen=True, kw_only=True)
class Composition:
    """How the materials are advected and averaged. A bare word stands for `method`."""

    method: Literal["particles", "field", "fixed"] = key(
        "particles",
        "Whether the materials are advected on tracer particles, advected as compositional "
        "fields, or fixed. In a steady run they always stay where they are placed.",
    )
    lewis: float | None = key(
        None,
        "For `field`: the Lewis number, thermal over chemical diffusivity; no diffusion if left "
        "out.",
        check=POSITIVE,
    )
    averaging: Literal["auto", "laminate", "geometric", "harmonic", "arithmetic", "largest"] = key(
        "auto",
        "How viscosities are averaged where materials meet. `laminate` is arithmetic along the "
        "interface and harmonic across it, for the conductivity too. `largest` takes the rheology "
        "of the material with the largest volume fraction. `auto` is `laminate`, but `geometric` "
        "for compositional fields with no elasticity.",
    )
    average_over: Literal["points", "cells"] = key(
        "points", "Whether materials are averaged at each quadrature point, or throughout a cell."
    )
    cut_depth: int = key(
        3,
        "A cell that a surface cuts is integrated on sub-cells this many levels finer.",
        check=Check(lambda depth: 0 <= depth <= 6, "from 0 to 6"),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"method": short}


@dataclass(frozen=True, kw_only=True)
class ParticleField:
    """A property that each particle carries. A bare formula stands for `initial`."""

    initial: Formula = key(
        0.0, "Its value at the start, and on particles that flow in.", variables=POSITION
    )
    rate: Formula = key(
        0.0,
        "Its rate of change with time, along a particle's path.",
        variables=(*POSITION_AND_TIME, SOLUTION, CARRIED),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"initial": short}


@dataclass(frozen=True, kw_only=True)
class Particles:
    """Tracer particles, which move with the flow."""

    per_cell: int | None = key(
        None,
        "The number of particles in a cell at the start: 25 in 2-D and 36 in 3-D if left out.",
        check=_COUNT,
    )
    least: int | None = key(
        None,
        "The fewest particles that a cell may hold; half of `per_cell` if left out.",
        check=_COUNT,
    )
    most: int | None = key(
        None, "The most particles that a cell may hold; twice `per_cell` if left out.", check=_COUNT
    )
    placement: Literal["regular", "random"] = key(
        "regular",
        "How particles are placed in a cell. `regular` is the grid whose count comes nearest to "
        "`per_cell`.",
    )
    seed: int = key(
        0,
        "The seed of the random numbers for random placement, and for inflow.",
        check=NOT_NEGATIVE,
    )
    integrator: Literal["rk2", "rk4"] = key(
        "rk2", "The Runge-Kutta method that advects the particles, of order 2 or 4."
    )
    fields: Mapping[str, ParticleField | Formula] = key(
        dict, "Particle properties of your own, by name. The materials' formulas can read them."
    )
    temperature: bool = key(
        False,
        "Whether the particles advect the temperature, so that only its diffusion is solved on "
        "the mesh.",
    )
    paths: Mapping[str, Sequence[float]] = key(
        dict,
        "The starting points, by name, of tracers whose position, pressure and T are recorded.",
        unit="m",
    )
    save: bool = key(
        True, "Whether to write the particles to particles.zarr along with the fields."
    )


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A diagnostic of your own. A bare formula stands for `of`."""

    kind: Literal[
        "mean",
        "integral",
        "max",
        "min",
        "point",
        "line_max",
        "line_min",
        "narrowest",
        "dip",
        "grid_rms",
    ] = key(
        "mean",
        "How `of` is reduced to one number. `narrowest` is the smallest integral along x, such as "
        "the width of a neck. `dip` is the dip in degrees, in the x-z plane, of the long axis of "
        "the distribution that has `of` as its weight. `grid_rms` is the root mean square over "
        "the points of a regular grid.",
    )
    of: Formula = key(
        1.0,
        "The quantity to measure. A material's name stands for its volume fraction.",
        variables=(*POSITION_AND_TIME, SOLUTION, CARRIED, FRACTIONS),
    )
    at: Sequence[float] | None = key(None, "For `point`: its coordinates.", unit="m")
    lower: Sequence[float] | None = key(
        None,
        "For `narrowest` and `grid_rms`: the lowest corner of the box. For a line: its start.",
        unit="m",
    )
    upper: Sequence[float] | None = key(
        None, "The highest corner of that box, or the line's end.", unit="m"
    )
    spacing: float | None = key(
        None, "For `grid_rms`: the distance between the grid's points.", check=POSITIVE, unit="m"
    )
    where: Formula | None = key(
        None, "For `grid_rms`: a condition that selects among those points.", variables=POSITION
    )
    unit: str = key("", "The unit with which the output is labelled.")

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"of": short}
