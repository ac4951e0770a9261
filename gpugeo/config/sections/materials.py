"""The `materials` section of a model: where each material lies, and its properties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import (
    CARRIED,
    FRICTION_ANGLE,
    NOT_NEGATIVE,
    POSITION,
    POSITION_AND_TIME,
    POSITIVE,
    Check,
    Formula,
    key,
)
from gpugeo.config.sections.flow import Viscosity
from gpugeo.config.sections.regions import Region


@dataclass(frozen=True, kw_only=True)
class Creep:
    """A creep law: rate = prefactor stress^n / grain_size^m exp(-(E + P V) / (R T)).

    This is diffusion creep for n = 1, and dislocation creep for n > 1. A bare word stands for
    `law`.
    """

    law: str | None = key(
        None, "The name of a published flow law, which fills in the keys that are left out."
    )
    exponent: float | None = key(
        None,
        "The stress exponent n; 1 if left out.",
        check=Check(lambda n: 1 <= n <= 100, "from 1 to 100"),
    )
    grain_exponent: float | None = key(
        None, "The grain size exponent m; 0 if left out.", check=NOT_NEGATIVE
    )
    prefactor: float | None = key(
        None,
        "The pre-exponential factor. Or give `viscosity` instead.",
        check=POSITIVE,
        unit="m^{grain_exponent} Pa^-{exponent}/s",
    )
    convention: Literal["invariant", "uniaxial", "shear"] | None = key(
        None,
        "Which strain rate and stress the prefactor relates: second invariants (if left out), "
        "axial rate and differential stress, or engineering shear rate and shear stress.",
    )
    viscosity: float | None = key(
        None,
        "In place of a prefactor: the viscosity at `reference_rate`, without the exponential "
        "factor.",
        check=POSITIVE,
        unit="Pa s",
    )
    reference_rate: float = key(
        1.0,
        "The second invariant of the strain rate at which `viscosity` applies.",
        check=POSITIVE,
        unit="1/s",
    )
    grain_size: float | None = key(
        None, "The grain size, which is needed if m is not 0.", check=POSITIVE, unit="m"
    )
    activation_energy: float | None = key(
        None, "The activation energy E.", check=NOT_NEGATIVE, unit="J/mol"
    )
    activation_volume: float | None = key(
        None, "The activation volume V. The pressure P is lithostatic.", unit="m3/mol"
    )
    temperature_offset: float = key(
        0.0, "This is added to T to give the absolute temperature.", unit="K"
    )
    scale: float = key(
        1.0, "A factor that multiplies the viscosity at a given strain rate.", check=POSITIVE
    )
    peierls_stress: float | None = key(
        None,
        "The Peierls stress. It makes the law Peierls creep, in which E + P V is multiplied by (1 "
        "- (stress / peierls_stress)^p)^q.",
        check=POSITIVE,
        unit="Pa",
    )
    peierls_p: float = key(
        0.5,
        "The exponent p of Peierls creep. It needs `peierls_stress`.",
        check=Check(lambda p: 0 < p <= 1, "above 0, and at most 1"),
    )
    peierls_q: float = key(
        1.0,
        "The exponent q of Peierls creep. It needs `peierls_stress`.",
        check=Check(lambda q: 1 <= q <= 2, "from 1 to 2"),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"law": short}


@dataclass(frozen=True, kw_only=True)
class Softening:
    """Strain softening: a linear change, between two strains, to the values given."""

    strain: Sequence[float] = key(
        (0.0, 1.0), "The strains at which softening starts and ends.", check=NOT_NEGATIVE
    )
    by: Literal["plastic_strain", "strain"] = key(
        "plastic_strain", "Whether softening follows the plastic strain or the total strain."
    )
    cohesion: float | None = key(None, "The final cohesion.", check=NOT_NEGATIVE, unit="Pa")
    friction: float | None = key(
        None, "The final friction angle.", check=FRICTION_ANGLE, unit="degrees"
    )
    factor: float | None = key(
        None, "The final factor by which the yield stress is multiplied.", check=POSITIVE
    )


@dataclass(frozen=True, kw_only=True)
class Plasticity:
    """A yield stress, which limits the second invariant of the stress.

    A bare value stands for `cohesion`.
    """

    criterion: Literal[
        "drucker_prager", "von_mises", "tresca", "mohr_coulomb", "matsuoka_nakai", "lade_duncan",
        "griffith_murrell", "hoek_brown", "cam_clay",
    ] = key("drucker_prager", "The yield surface.")  # fmt: skip
    cohesion: float | None = key(None, "The cohesion c.", check=NOT_NEGATIVE, unit="Pa")
    friction: float = key(
        0.0, "The angle of internal friction.", check=FRICTION_ANGLE, unit="degrees"
    )
    cone: Literal["shear", "outer", "inner", "mean", "plane_strain"] = key(
        "shear", "Drucker-Prager: how its cone is fitted to the Mohr-Coulomb surface."
    )
    tensile_strength: float | None = key(
        None, "Griffith-Murrell: the tensile strength.", check=POSITIVE, unit="Pa"
    )
    compressive_strength: float | None = key(
        None, "Hoek-Brown: the compressive strength of intact rock.", check=POSITIVE, unit="Pa"
    )
    slope: float | None = key(
        None,
        "Hoek-Brown: the parameter m. Cam-Clay: the slope M of the critical state line.",
        check=POSITIVE,
    )
    intactness: float = key(
        1.0,
        "Hoek-Brown: the parameter s, which is 1 for intact rock.",
        check=Check(lambda s: 0 < s <= 1, "above 0, and at most 1"),
    )
    consolidation_pressure: float | None = key(
        None, "Cam-Clay: the consolidation pressure p0.", check=POSITIVE, unit="Pa"
    )
    pressure: Literal["full", "lithostatic"] = key(
        "full", "The pressure on which the yield stress depends."
    )
    minimum_strength: float = key(
        0.0, "A lower bound on the yield stress.", check=NOT_NEGATIVE, unit="Pa"
    )
    softening: Sequence[Softening] | Softening = key(
        (), "Strain softening: one section, or a list of them."
    )
    regularisation: float = key(
        0.0,
        "The viscosity of viscoplastic regularisation, which acts on the plastic strain rate.",
        check=NOT_NEGATIVE,
        unit="Pa s",
    )
    blend: Literal["minimum", "harmonic"] = key(
        "minimum",
        "Whether to take the lower of the ductile and plastic viscosities, or to add their "
        "inverses.",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"cohesion": short}


@dataclass(frozen=True, kw_only=True)
class Material:
    """A material. With neither `viscosity` nor `creep` it has `flow.viscosity`."""

    region: Sequence[Region | Formula] | Region | Formula | None = key(
        None,
        "Where the material lies at the start: one region or several, or `[]` for nowhere. If this "
        "is left out it lies everywhere, unless a surface places it or a wall feeds it in.",
    )
    density: Formula = key(
        0.0,
        "The density at `reference_temperature`. In a formula, the pressure is lithostatic.",
        unit="kg/m3",
        variables=(*POSITION_AND_TIME, "T", "pressure", CARRIED),
    )
    expansivity: float = key(
        0.0,
        "The thermal expansivity: the fraction of density lost per degree. It takes the place of "
        "`flow.rayleigh`.",
        unit="1/K",
    )
    reference_temperature: float = key(
        0.0, "The temperature at which the density is `density`.", unit="K"
    )
    conductivity: Formula | None = key(
        None,
        "The thermal conductivity, in place of `heat.diffusivity`. Give it for all materials or "
        "for none.",
        check=POSITIVE,
        unit="W/m/K",
        variables=(*POSITION_AND_TIME, "T", CARRIED),
    )
    heat_capacity: float | None = key(
        None,
        "The specific heat capacity, per mass. Give it together with `conductivity`.",
        check=POSITIVE,
        unit="J/kg/K",
    )
    heat_production: Formula = key(
        0.0,
        "The radiogenic heat production, per volume. It needs `conductivity`.",
        unit="W/m3",
        variables=(*POSITION_AND_TIME, CARRIED),
    )
    viscosity: Viscosity | Formula | None = key(
        None, "The material's own viscosity, in any form that `flow.viscosity` takes."
    )
    creep: Sequence[Creep | str] | Creep | str = key(
        (), "Creep mechanisms in series: their strain rates add to that of `viscosity`."
    )
    bingham_stress: float = key(
        0.0,
        "The yield stress of a Bingham fluid. Below it, the material has `maximum_viscosity`.",
        check=NOT_NEGATIVE,
        unit="Pa",
    )
    plasticity: Plasticity | float | None = key(
        None, "Plastic yielding. Leave it out for a material that never yields."
    )
    shear_modulus: float | None = key(
        None,
        "The elastic shear modulus, which makes the material Maxwell viscoelastic.",
        check=POSITIVE,
        unit="Pa",
    )
    minimum_viscosity: float | None = key(
        None,
        "A lower bound on the viscosity; `flow.viscosity.minimum` if left out.",
        check=POSITIVE,
        unit="Pa s",
    )
    maximum_viscosity: float | None = key(
        None,
        "An upper bound on the viscosity; `flow.viscosity.maximum` if left out.",
        check=POSITIVE,
        unit="Pa s",
    )
    initial_strain: Formula = key(
        0.0,
        "The initial value of both `strain` and `plastic_strain`.",
        check=NOT_NEGATIVE,
        variables=POSITION,
    )


def as_tuple(entry: Any) -> tuple[Any, ...]:
    """Return as a tuple the value of a key that takes nothing, one item or a list of items."""
    if entry is None:
        return ()
    return entry if isinstance(entry, tuple) else (entry,)


def items_with_keys(entry: Any, path: str) -> list[tuple[str, Any]]:
    """Return (key, item) for each item of `as_tuple(entry)`, where `path` is the key of `entry`."""
    if isinstance(entry, tuple):
        return [(f"{path}.{index}", item) for index, item in enumerate(entry)]
    return [(path, item) for item in as_tuple(entry)]
