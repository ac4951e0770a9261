"""The sections of a model for a deep mantle: compressibility, radioactive decay and the core."""

from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Formula, key


@dataclass(frozen=True, kw_only=True)
class Approximation:
    """The approximation of compressibility. A bare word stands for `kind`."""

    kind: Literal["boussinesq", "extended", "tala", "ala"] = key(
        "boussinesq",
        "`extended` (extended Boussinesq) adds shear heating and adiabatic heating to "
        "`boussinesq`. `tala` (the truncated anelastic liquid approximation) adds a reference "
        "density that grows with depth. `ala` (the anelastic liquid approximation) adds the "
        "buoyancy due to pressure.",
    )
    dissipation: float = key(
        0.0,
        "The dissipation number Di: expansivity times gravity over heat capacity. Materials with "
        "thermal properties give their own if it is left out.",
        check=NOT_NEGATIVE,
        unit="1/m",
    )
    temperature_offset: float = key(
        0.0, "T0, which is added to T to give the absolute temperature.", unit="K"
    )
    density: Formula | None = key(
        None,
        "The reference density, relative to that at the surface; exp(Di depth) if left out.",
        check=POSITIVE,
        variables=("z", "r", "depth"),
    )
    temperature: Formula | None = key(
        None,
        "The absolute reference temperature, from which buoyancy counts; T0 exp(Di depth) if "
        "left out.",
        unit="K",
        variables=("z", "r", "depth"),
    )
    table: str | None = key(
        None,
        "In place of `density` and `temperature`: a file with columns of depth, density and "
        "temperature.",
        path=True,
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"kind": short}

    @property
    def compressible(self) -> bool:
        """Whether mass is conserved as div(reference density u) = 0, and not as div u = 0."""
        return self.kind in ("tala", "ala")


@dataclass(frozen=True, kw_only=True)
class Decay:
    """A radioactive isotope. All heat sources are multiplied by the sum of share exp(-rate t)."""

    share: float = key(
        1.0, "The isotope's fraction of the heating at the start.", check=NOT_NEGATIVE
    )
    rate: float | None = key(None, "The decay constant.", check=NOT_NEGATIVE, unit="1/s")
    half_life: float | None = key(
        None, "The half-life, in place of `rate`.", check=POSITIVE, unit="s"
    )


@dataclass(frozen=True, kw_only=True)
class Core:
    """A well-mixed core that sets the bottom temperature, starting from `heat.walls.bottom`."""

    capacity: float = key(
        1.0, "The core's heat capacity per volume, over the mantle's mean.", check=POSITIVE
    )
    radius: float | None = key(
        None,
        "The core's radius; the inner radius of the mesh if left out.",
        check=POSITIVE,
        unit="m",
    )
    heating: float = key(
        0.0, "The core's internal heating, divided by its heat capacity.", unit="K/s"
    )
