"""The sections of a model for tracked surfaces, and for what wears the top one down."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check, Formula, key

BODIES = ("ball", "box", "polygon")


@dataclass(frozen=True, kw_only=True)
class Surface:
    """A sheet from wall to wall, or a closed body. A bare value stands for `level`."""

    material: str | None = key(None, "What lies under it, or inside it.")
    free: bool = key(False, "Whether there is nothing above it.")
    shape: Literal[
        "flat", "emboss", "dome", "basin", "sine", "cosine", "noise", "slope", "file", "ball",
        "box", "polygon", "free_surface",
    ] = key("flat", "`free_surface` is a copy of that, at the time of activation.")  # fmt: skip
    level: float | None = key(None, "A sheet's z, to which its shape adds.", unit="m")
    relief: Formula = key(0.0, "Adds to a sheet's z.", unit="m", variables=("x", "y"))
    amplitude: Sequence[float] | float | None = key(
        None, "Emboss, noise, slope: the height. Sine, cosine: along x, or x and y.", unit="m"
    )
    wavelength: Sequence[float] | float | None = key(
        None, "Sine, cosine: likewise.", check=POSITIVE, unit="m"
    )
    rectangles: Sequence[Sequence[float]] | None = key(
        None, "Emboss: each as [x1, x2], or in 3-D [x1, x2, y1, y2].", unit="m"
    )
    centre: Sequence[float] | None = key(None, "Ball; and without z, dome and basin.", unit="m")
    radius: Sequence[float] | float | None = key(
        None, "Of those; a ball may have one an axis.", check=POSITIVE, unit="m"
    )
    start: float | None = key(None, "Slope: where it starts along y, or x in 2-D.", unit="m")
    angle: float | None = key(
        None,
        "Slope: its angle.",
        check=Check(lambda a: 0 < a < 90, "between 0 and 90"),
        unit="degrees",
    )
    seed: int = key(0, "Noise.", check=NOT_NEGATIVE)
    file: str | None = key(
        None, "A table of heights that spans the box: a row a y, a column an x.", path=True
    )
    file_unit: float = key(1.0, "What 1 in that file is.", unit="m")
    lower: Sequence[float] | None = key(None, "Box: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "Box: its highest corner.", unit="m")
    polygon: Sequence[Sequence[float]] | None = key(None, "In 2-D: its corners.", unit="m")
    activation_time: float = key(0.0, "It is absent until then.", check=NOT_NEGATIVE, unit="s")
    spacing: float | None = key(
        None,
        "Of its markers: if left out, the finest cells' width in 3-D and half that in 2-D.",
        check=POSITIVE,
        unit="m",
    )
    stretch: float = key(
        1.6,
        "An edge is split at this many spacings.",
        check=Check(lambda s: 1.5 <= s <= 10, "from 1.5 to 10"),
    )
    max_angle: float = key(
        15.0,
        "Or if its normals differ by more, down to a quarter of a spacing.",
        check=Check(lambda a: 1 <= a <= 180, "from 1 to 180"),
        unit="degrees",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"level": short}


@dataclass(frozen=True, kw_only=True)
class Process:
    """Something that changes the free surface's height z. A bare formula stands for `rate`."""

    kind: Literal["rate", "level", "diffusion", "stream_power", "sedimentation"] = key(
        "rate", "`level` shaves off all above `level`."
    )
    rate: Formula | None = key(
        None,
        "Rate: dz/dt. A Python function gets the whole landscape's arrays.",
        unit="m/s",
        variables=("x", "y", "z", "slope", "t", "dt"),
    )
    level: float | None = key(
        None,
        "Where erosion stops, outlets lie, or sediment fills up to; the surface's if left out.",
        unit="m",
    )
    diffusivity: float | None = key(None, "dz/dt = diffusivity lap z.", check=POSITIVE, unit="m2/s")
    area_exponent: float = key(0.5, "Stream power: m.", check=NOT_NEGATIVE)
    slope_exponent: float = key(1.0, "Stream power: n.", check=POSITIVE)
    erodibility: float | None = key(
        None,
        "K in dz/dt = -K area^m slope^n. In 2-D the area is the distance to the divide, squared.",
        check=POSITIVE,
        unit="m m^-{area_exponent} m^-{area_exponent}/s",
    )
    outlets: Sequence[Literal["left", "right", "front", "back"]] = key(
        (), "Stream power: the walls at which rivers leave; all if left out."
    )
    material: str | None = key(None, "Sedimentation: what is laid down.")
    supply: Literal["eroded", "unlimited"] = key(
        "eroded", "Sedimentation: what the processes before it have removed, or all that fits."
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"rate": short}
