"""The sections of a model that say what it is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import (
    CARRIED,
    NOT_NEGATIVE,
    POSITION,
    POSITION_AND_TIME,
    POSITIVE,
    Check,
    Formula,
    key,
)
from gpugeo.config.sections.flow import Viscosity

_FRICTION = Check(lambda angle: 0 <= angle < 90, "from 0 up to, but under, 90 degrees")


@dataclass(frozen=True, kw_only=True)
class Region:
    """Where all the keys given hold. A bare formula stands for `where`."""

    where: Formula | None = key(None, "A condition.", variables=POSITION)
    depth: Sequence[float] | None = key(None, "A layer: its top, and its bottom.", unit="m")
    lower: Sequence[float] | None = key(None, "A box: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "A box: its highest corner.", unit="m")
    centre: Sequence[float] | None = key(None, "A disc or ball: its centre.", unit="m")
    radius: Sequence[float] | float | None = key(
        None, "Its radius, or an ellipsoid's along each axis.", check=POSITIVE, unit="m"
    )
    polygon: Sequence[Sequence[float]] | None = key(
        None, "Corners as [x, z]. In 3-D it runs through all y.", unit="m"
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"where": short}


@dataclass(frozen=True, kw_only=True)
class Creep:
    """rate = prefactor stress^n / grain_size^m exp(-(E + P V) / (R T)). A bare word is a `law`."""

    law: str | None = key(None, "A published law, which fills in the keys that are left out.")
    exponent: float | None = key(
        None, "n; 1 if left out.", check=Check(lambda n: 1 <= n <= 100, "from 1 to 100")
    )
    grain_exponent: float | None = key(None, "m; 0 if left out.", check=NOT_NEGATIVE)
    prefactor: float | None = key(
        None, "Or give `viscosity`.", check=POSITIVE, unit="m^{grain_exponent} Pa^-{exponent}/s"
    )
    convention: Literal["invariant", "uniaxial", "shear"] | None = key(
        None,
        "What rate and stress the prefactor relates: second invariants (if left out), axial rate "
        "and differential stress, or engineering shear rate and shear stress.",
    )
    viscosity: float | None = key(
        None,
        "In place of a prefactor: the viscosity at `reference_rate`, before the exponential.",
        check=POSITIVE,
        unit="Pa s",
    )
    reference_rate: float = key(1.0, "An invariant.", check=POSITIVE, unit="1/s")
    grain_size: float | None = key(None, "Needed if m is not 0.", check=POSITIVE, unit="m")
    activation_energy: float | None = key(None, "E.", check=NOT_NEGATIVE, unit="J/mol")
    activation_volume: float | None = key(None, "V. P is lithostatic.", unit="m3/mol")
    temperature_offset: float = key(0.0, "T plus this is absolute.", unit="K")
    scale: float = key(1.0, "Multiplies the viscosity at a given strain rate.", check=POSITIVE)
    peierls_stress: float | None = key(
        None,
        "Makes it Peierls creep: E + P V is multiplied by (1 - (stress / this)^p)^q.",
        check=POSITIVE,
        unit="Pa",
    )
    peierls_p: float = key(0.5, "p.", check=Check(lambda p: 0 < p <= 1, "above 0, and at most 1"))
    peierls_q: float = key(1.0, "q.", check=Check(lambda q: 1 <= q <= 2, "from 1 to 2"))

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"law": short}


@dataclass(frozen=True, kw_only=True)
class Softening:
    """A linear change between two strains, to the values given."""

    strain: Sequence[float] = key((0.0, 1.0), "Where it starts, and ends.", check=NOT_NEGATIVE)
    by: Literal["plastic_strain", "strain"] = key("plastic_strain", "Or by all strain.")
    cohesion: float | None = key(None, "The final cohesion.", check=NOT_NEGATIVE, unit="Pa")
    friction: float | None = key(None, "The final friction angle.", check=_FRICTION, unit="degrees")
    factor: float | None = key(None, "What the strength is multiplied by.", check=POSITIVE)


@dataclass(frozen=True, kw_only=True)
class Plasticity:
    """A limit on the stress invariant. A bare value stands for `cohesion`."""

    criterion: Literal[
        "drucker_prager", "von_mises", "tresca", "mohr_coulomb", "matsuoka_nakai", "lade_duncan",
        "griffith_murrell", "hoek_brown", "cam_clay",
    ] = key("drucker_prager", "The yield surface.")  # fmt: skip
    cohesion: float | None = key(None, "c.", check=NOT_NEGATIVE, unit="Pa")
    friction: float = key(0.0, "The friction angle.", check=_FRICTION, unit="degrees")
    cone: Literal["shear", "outer", "inner", "mean", "plane_strain"] = key(
        "shear", "Drucker-Prager: how it fits Mohr-Coulomb."
    )
    tensile_strength: float | None = key(None, "Griffith-Murrell.", check=POSITIVE, unit="Pa")
    compressive_strength: float | None = key(
        None, "Hoek-Brown: that of intact rock.", check=POSITIVE, unit="Pa"
    )
    slope: float | None = key(None, "Hoek-Brown's m, or Cam-Clay's M.", check=POSITIVE)
    intactness: float = key(
        1.0, "Hoek-Brown's s.", check=Check(lambda s: 0 < s <= 1, "above 0, and at most 1")
    )
    consolidation_pressure: float | None = key(None, "Cam-Clay's p0.", check=POSITIVE, unit="Pa")
    pressure: Literal["full", "lithostatic"] = key("full", "Which the strength depends on.")
    minimum_strength: float = key(0.0, "A lower bound.", check=NOT_NEGATIVE, unit="Pa")
    softening: Sequence[Softening] | Softening = key((), "One, or a list.")
    regularisation: float = key(
        0.0, "A viscosity that acts on the plastic strain rate.", check=NOT_NEGATIVE, unit="Pa s"
    )
    blend: Literal["minimum", "harmonic"] = key(
        "minimum", "Take the lower of the ductile and plastic viscosities, or add their inverses."
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"cohesion": short}


@dataclass(frozen=True, kw_only=True)
class Material:
    """A rock. With neither `viscosity` nor `creep` it has `flow.viscosity`."""

    region: Sequence[Region | Formula] | Region | Formula | None = key(
        None, "Where it starts: one region or several; everywhere if left out."
    )
    density: Formula = key(
        0.0,
        "At `reference_temperature`. The pressure that it reads is lithostatic.",
        unit="kg/m3",
        variables=(*POSITION_AND_TIME, "T", "pressure", CARRIED),
    )
    expansivity: float = key(
        0.0,
        "The share of density lost a degree. It takes the place of `flow.rayleigh`.",
        unit="1/K",
    )
    reference_temperature: float = key(0.0, "Where `density` holds.", unit="K")
    conductivity: Formula | None = key(
        None,
        "For all materials or none, in place of `heat.diffusivity`.",
        check=POSITIVE,
        unit="W/m/K",
        variables=(*POSITION_AND_TIME, "T", CARRIED),
    )
    heat_capacity: float | None = key(
        None, "By mass. It goes with `conductivity`.", check=POSITIVE, unit="J/kg/K"
    )
    heat_production: Formula = key(
        0.0,
        "By volume. It needs `conductivity`.",
        unit="W/m3",
        variables=(*POSITION_AND_TIME, CARRIED),
    )
    viscosity: Viscosity | Formula | None = key(None, "As `flow.viscosity`.")
    creep: Sequence[Creep | str] | Creep | str = key(
        (), "Mechanisms whose strain rates add to that of `viscosity`."
    )
    bingham_stress: float = key(
        0.0, "Under this it is as rigid as `maximum_viscosity`.", check=NOT_NEGATIVE, unit="Pa"
    )
    plasticity: Plasticity | float | None = key(None, "Leave out for a rock that never yields.")
    shear_modulus: float | None = key(None, "Makes it a Maxwell body.", check=POSITIVE, unit="Pa")
    minimum_viscosity: float | None = key(
        None, "`flow.viscosity.minimum` if left out.", check=POSITIVE, unit="Pa s"
    )
    maximum_viscosity: float | None = key(
        None, "`flow.viscosity.maximum` if left out.", check=POSITIVE, unit="Pa s"
    )
    initial_strain: Formula = key(
        0.0, "Both `strain` and `plastic_strain`.", check=NOT_NEGATIVE, variables=POSITION
    )


def listed(entry: Any) -> tuple[Any, ...]:
    """A key that takes nothing, one section or a list of them, as a list."""
    return () if entry is None else entry if isinstance(entry, tuple) else (entry,)


def keyed(entry: Any, path: str) -> list[tuple[str, Any]]:
    """The same, each with its key."""
    numbered = isinstance(entry, tuple)
    return [(f"{path}.{k}" if numbered else path, item) for k, item in enumerate(listed(entry))]
