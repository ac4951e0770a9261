"""The `surfaces` and `erosion` sections of a model: marker surfaces and surface processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check, Formula, key

BODIES = ("ball", "box", "polygon")
"""The shapes that are closed bodies. The others are sheets."""


@dataclass(frozen=True, kw_only=True)
class Surface:
    """A surface that markers track: a sheet from wall to wall, or a closed body.

    A bare value stands for `level`.
    """

    material: str | None = key(None, "The material that lies under the sheet, or inside the body.")
    free: bool = key(False, "Whether this is the free surface, which has nothing above it.")
    shape: Literal[
        "flat", "emboss", "dome", "basin", "sine", "cosine", "noise", "slope", "file", "ball",
        "box", "polygon", "free_surface",
    ] = key(
        "flat",
        "The initial shape. `free_surface` is a copy of the free surface at `activation_time`.",
    )  # fmt: skip
    level: float | None = key(
        None, "The height z of a sheet, to which its shape is added.", unit="m"
    )
    relief: Formula = key(
        0.0,
        "Further topography, which is added to a sheet's height.",
        unit="m",
        variables=("x", "y"),
    )
    amplitude: Sequence[float] | float | None = key(
        None,
        "For `emboss`, `noise` and `slope`: the height. For `sine` and `cosine`: the amplitude "
        "along x, or along x and y.",
        unit="m",
    )
    wavelength: Sequence[float] | float | None = key(
        None,
        "For `sine` and `cosine`: the wavelength along x, or along x and y.",
        check=POSITIVE,
        unit="m",
    )
    rectangles: Sequence[Sequence[float]] | None = key(
        None,
        "For `emboss`: the areas that are raised, each as [x1, x2], or in 3-D [x1, x2, y1, y2].",
        unit="m",
    )
    centre: Sequence[float] | None = key(
        None, "The centre of a `ball`, or without z that of a `dome` or `basin`.", unit="m"
    )
    radius: Sequence[float] | float | None = key(
        None,
        "The radius of a `ball`, `dome` or `basin`. A ball may have one for each axis.",
        check=POSITIVE,
        unit="m",
    )
    start: float | None = key(
        None, "For `slope`: where it starts along y, or along x in 2-D.", unit="m"
    )
    angle: float | None = key(
        None,
        "For `slope`: its angle.",
        check=Check(lambda a: 0 < a < 90, "between 0 and 90"),
        unit="degrees",
    )
    seed: int = key(0, "For `noise`: the seed of the random numbers.", check=NOT_NEGATIVE)
    file: str | None = key(
        None,
        "For `file`: a table of heights that spans the box, with a row for each y and a column "
        "for each x.",
        path=True,
    )
    file_unit: float = key(1.0, "The height that a value of 1 in that file stands for.", unit="m")
    lower: Sequence[float] | None = key(None, "For `box`: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "For `box`: its highest corner.", unit="m")
    polygon: Sequence[Sequence[float]] | None = key(
        None, "For `polygon`, in 2-D: its corners.", unit="m"
    )
    activation_time: float = key(
        0.0,
        "The time at which the surface appears. It is absent until then.",
        check=NOT_NEGATIVE,
        unit="s",
    )
    spacing: float | None = key(
        None,
        "The distance between its markers: if left out, the finest cells' width in 3-D and half "
        "that in 2-D.",
        check=POSITIVE,
        unit="m",
    )
    stretch: float = key(
        1.6,
        "An edge between markers is split once it is this many spacings long.",
        check=Check(lambda s: 1.5 <= s <= 10, "from 1.5 to 10"),
    )
    max_angle: float = key(
        15.0,
        "An edge is also split if the normals at its ends differ by more than this, down to a "
        "quarter of a spacing.",
        check=Check(lambda a: 1 <= a <= 180, "from 1 to 180"),
        unit="degrees",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"level": short}


@dataclass(frozen=True, kw_only=True)
class Process:
    """A surface process, which changes the free surface's height z.

    A bare formula stands for `rate`.
    """

    kind: Literal["rate", "level", "diffusion", "stream_power", "sedimentation"] = key(
        "rate", "The kind of process. `level` erodes all that lies above `level`."
    )
    rate: Formula | None = key(
        None,
        "For `rate`: dz/dt. A Python function gets the arrays of the whole surface grid.",
        unit="m/s",
        variables=("x", "y", "z", "slope", "t", "dt"),
    )
    level: float | None = key(
        None,
        "The height at which erosion stops, at which outlets lie, or up to which sediment fills; "
        "the free surface's `level` if left out.",
        unit="m",
    )
    diffusivity: float | None = key(
        None,
        "For `diffusion`: the hillslope diffusivity, in dz/dt = diffusivity lap z.",
        check=POSITIVE,
        unit="m2/s",
    )
    area_exponent: float = key(
        0.5, "For `stream_power`: the exponent m of the drainage area.", check=NOT_NEGATIVE
    )
    slope_exponent: float = key(
        1.0, "For `stream_power`: the exponent n of the slope.", check=POSITIVE
    )
    erodibility: float | None = key(
        None,
        "For `stream_power`: K in dz/dt = -K area^m slope^n. In 2-D the area is the square of the "
        "distance to the drainage divide.",
        check=POSITIVE,
        unit="m m^-{area_exponent} m^-{area_exponent}/s",
    )
    outlets: Sequence[Literal["left", "right", "front", "back"]] = key(
        (), "For `stream_power`: the walls through which rivers leave; all if left out."
    )
    material: str | None = key(None, "For `sedimentation`: the material that is deposited.")
    supply: Literal["eroded", "unlimited"] = key(
        "eroded",
        "For `sedimentation`: whether to deposit what the processes before it have eroded, or all "
        "that fits.",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"rate": short}
