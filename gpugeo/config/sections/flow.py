"""The `flow` section of a model: forces, viscosity and the velocity's boundary conditions."""

from collections.abc import Mapping, Sequence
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
from gpugeo.config.sections.planet import Approximation
from gpugeo.config.sections.regions import PrescribedVelocity


@dataclass(frozen=True, kw_only=True)
class Viscosity:
    """A viscosity law. A bare number or formula stands for `value`."""

    law: Literal["constant", "formula", "frank_kamenetskii", "arrhenius", "viscoplastic"] = key(
        "formula",
        "The law. `constant` and `formula` take `value` as it is; the others multiply it by a "
        "factor.",
    )
    value: Formula = key(
        1.0,
        "The viscosity, or the law's reference viscosity.",
        check=POSITIVE,
        unit="Pa s",
        variables=(*POSITION_AND_TIME, "T", "strain_rate", CARRIED),
    )
    contrast_temperature: float = key(
        1.0, "Frank-Kamenetskii: the viscosity at T = 0 over that at T = 1.", check=POSITIVE
    )
    contrast_depth: float = key(
        1.0,
        "Frank-Kamenetskii: the factor by which depth raises the viscosity, from the top to the "
        "bottom.",
        check=POSITIVE,
    )
    activation_energy: float = key(
        0.0,
        "Arrhenius: the activation energy over the gas constant, which is E in exp((E + V depth) "
        "/ (T + T0)).",
        check=NOT_NEGATIVE,
        unit="K",
    )
    activation_volume: float = key(0.0, "Arrhenius: V, the increase of E with depth.", unit="K/m")
    temperature_offset: float = key(
        0.0, "Arrhenius: T0, which is added to T to give the absolute temperature.", unit="K"
    )
    reference_temperature: float = key(
        1.0, "Arrhenius: the temperature at which the viscosity is `value`.", unit="K"
    )
    reference_depth: float = key(
        0.0, "Arrhenius: the depth at which the viscosity is `value`.", unit="m"
    )
    yield_stress: float | None = key(
        None,
        "Viscoplastic: the yield stress. Without one the law is Frank-Kamenetskii.",
        check=POSITIVE,
        unit="Pa",
    )
    plastic_viscosity: float = key(
        0.0,
        "Viscoplastic: the constant part of the plastic viscosity, which remains at high strain "
        "rate.",
        check=NOT_NEGATIVE,
        unit="Pa s",
    )
    minimum: float | None = key(
        None, "A lower bound on the viscosity.", check=POSITIVE, unit="Pa s"
    )
    maximum: float | None = key(
        None, "An upper bound on the viscosity.", check=POSITIVE, unit="Pa s"
    )
    max_contrast: float | None = key(
        None,
        "An upper bound on the viscosity, as a multiple of the material's lowest viscosity.",
        check=Check(lambda c: c >= 1, "1 or more"),
    )
    max_cell_contrast: float | None = key(
        None,
        "The largest factor by which a material's viscosity may vary within a cell, about its "
        "geometric mean.",
        check=Check(lambda c: c >= 1, "1 or more"),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"value": short}


@dataclass(frozen=True, kw_only=True)
class WallFriction:
    """A wall's shear strength, cohesion + tan(angle) pressure. A bare value is the `angle`."""

    angle: float = key(0.0, "The angle of friction.", check=FRICTION_ANGLE, unit="degrees")
    cohesion: float = key(0.0, "The strength under no pressure.", check=NOT_NEGATIVE, unit="Pa")
    pressure: Literal["full", "lithostatic"] = key(
        "full", "Whether the friction follows the full pressure, or the lithostatic pressure alone."
    )
    regularisation: float = key(
        0.0,
        "A viscosity of the cells along the wall, which adds to the strength as they slip.",
        check=NOT_NEGATIVE,
        unit="Pa s",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"angle": short}


@dataclass(frozen=True, kw_only=True)
class FlowWall:
    """The velocity boundary condition on a wall, or part of one. A bare word stands for `kind`."""

    kind: Literal["free_slip", "no_slip", "open"] | None = key(
        None,
        "A standard condition. `open` applies the hydrostatic pressure and no shear stress. Or "
        "give `velocity` and `traction` instead.",
    )
    velocity: Sequence[Formula | None] | None = key(
        None,
        "The prescribed velocity (a Dirichlet condition), by component; null leaves a component "
        "free.",
        unit="m/s",
        variables=POSITION_AND_TIME,
    )
    traction: Sequence[Formula | None] | None = key(
        None,
        "The force per area (a Neumann condition) on the free components; 0 if left out.",
        unit="Pa",
        variables=POSITION_AND_TIME,
    )
    where: Formula | None = key(
        None,
        "A condition on the centres of the wall's faces, which selects those of this part.",
        variables=POSITION,
    )
    material: str | None = key(
        None, "The material that flows in here; if left out, the materials' regions decide."
    )
    friction: WallFriction | float | None = key(
        None,
        "The friction above which the rock slips along the wall. The wall is at rest, unless it "
        "has a `velocity`.",
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"kind": short}


@dataclass(frozen=True, kw_only=True)
class Flow:
    """Stokes flow: -grad p + div(2 eta e) + (Ra T - density g) up + force = 0 and div u = 0."""

    rayleigh: float = key(
        0.0,
        "The Rayleigh number Ra: the upward buoyancy force per volume and degree.",
        unit="N/m3/K",
    )
    gravity: float | None = key(
        None,
        "The acceleration of gravity g, which acts on the materials' density.",
        check=NOT_NEGATIVE,
        unit="m/s2",
    )
    gravity_power: float = key(
        0.0, "Ra and g are both multiplied by the radius to this power: -5 for GeoFlow."
    )
    axial_rayleigh: float = key(
        0.0, "The Rayleigh number of a further thermal buoyancy, which acts along z.", unit="N/m3/K"
    )
    approximation: Approximation | str = key(
        Approximation,
        "The approximation of compressibility: Boussinesq, extended Boussinesq or anelastic.",
    )
    inertia: float = key(
        0.0,
        "The coefficient of Du/Dt: the density, 1 / Prandtl, or the Reynolds number.",
        check=NOT_NEGATIVE,
        unit="kg/m3",
    )
    rotation: Sequence[float] | float = key(
        0.0,
        "The Coriolis force is u x this vector, which is 2 density Omega, or sqrt(Taylor). A "
        "single number is its z component.",
        unit="kg/m3/s",
    )
    gas_constant: float = key(
        8.314462618,
        "The gas constant R of the creep laws. A dimensionless model sets 1.",
        check=POSITIVE,
        unit="J/mol/K",
    )
    force: Sequence[Formula] | None = key(
        None, "A body force, by component.", unit="N/m3", variables=(*POSITION_AND_TIME, "T")
    )
    viscosity: Viscosity | Formula = key(Viscosity, "The viscosity: a number, a formula or a law.")
    walls: Mapping[str, Sequence[FlowWall | str] | FlowWall | str] = key(
        dict,
        "The boundary conditions, by wall: left, right, front, back, bottom, top, a mesh file's "
        "own names, or all. In a list of parts the later ones win. The rest of the boundary is "
        "free slip.",
    )
    prescribed: Sequence[PrescribedVelocity] = key(
        (), "Regions in which the velocity is given and not solved for. The later ones win."
    )

    @property
    def approximated(self) -> Approximation:
        """`approximation` as a section, which it always is in a checked model."""
        assert isinstance(self.approximation, Approximation)
        return self.approximation

    @property
    def spin(self) -> Sequence[float]:
        """`rotation` as a vector (x, y, z)."""
        return self.rotation if isinstance(self.rotation, Sequence) else (0.0, 0.0, self.rotation)
