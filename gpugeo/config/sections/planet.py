"""The sections of a model for a deep mantle: compression, decaying sources and a cooling core."""

from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Formula, key


@dataclass(frozen=True, kw_only=True)
class Approximation:
    """How compression is treated. A bare word stands for `kind`."""

    kind: Literal["boussinesq", "extended", "tala", "ala"] = key(
        "boussinesq",
        "`extended` adds viscous and adiabatic heating, `tala` a density that grows with depth, "
        "and `ala` the buoyancy of pressure.",
    )
    dissipation: float = key(
        0.0,
        "Di: expansivity times gravity over heat capacity. Materials with thermal properties give "
        "their own if it is left out.",
        check=NOT_NEGATIVE,
        unit="1/m",
    )
    temperature_offset: float = key(0.0, "T0: T plus this is absolute.", unit="K")
    density: Formula | None = key(
        None,
        "The reference density over the surface's; exp(Di depth) if left out.",
        check=POSITIVE,
        variables=("z", "r", "depth"),
    )
    temperature: Formula | None = key(
        None,
        "The absolute reference temperature, which shifts only pressure; T0 exp(Di depth) if left "
        "out.",
        unit="K",
        variables=("z", "r", "depth"),
    )
    table: str | None = key(
        None,
        "In place of those two: a file with columns of depth, density and temperature.",
        path=True,
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"kind": short}

    @property
    def compressible(self) -> bool:
        return self.kind in ("tala", "ala")


@dataclass(frozen=True, kw_only=True)
class Decay:
    """An isotope. All sources of heat are multiplied by the sum of share exp(-rate t)."""

    share: float = key(1.0, "Of the heating at the start.", check=NOT_NEGATIVE)
    rate: float | None = key(None, "The decay constant.", check=NOT_NEGATIVE, unit="1/s")
    half_life: float | None = key(None, "In place of `rate`.", check=POSITIVE, unit="s")


@dataclass(frozen=True, kw_only=True)
class Core:
    """A well-mixed ball that sets the bottom's temperature, starting from `heat.walls.bottom`."""

    capacity: float = key(
        1.0, "Its heat capacity by volume, over the mantle's mean.", check=POSITIVE
    )
    radius: float | None = key(None, "The inner radius if left out.", check=POSITIVE, unit="m")
    heating: float = key(0.0, "Its own sources, over its heat capacity.", unit="K/s")
