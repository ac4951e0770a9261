"""The `flow` section of a model: forces, viscosity and the velocity's boundary conditions."""

from collections.abc import Mapping, Sequence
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
from gpugeo.config.sections.planet import Approximation


@dataclass(frozen=True, kw_only=True)
class Viscosity:
    """A viscosity law. A bare number or formula stands for `value`."""

    law: Literal["constant", "formula", "frank_kamenetskii", "arrhenius", "viscoplastic"] = key(
        "formula", "`constant` and `formula` take `value` as it is; the others multiply it."
    )
    value: Formula = key(
        1.0,
        "The viscosity, or the law's reference viscosity.",
        check=POSITIVE,
        unit="Pa s",
        variables=(*POSITION_AND_TIME, "T", "strain_rate", CARRIED),
    )
    contrast_temperature: float = key(
        1.0, "Frank-Kamenetskii: how many times softer at T = 1 than at T = 0.", check=POSITIVE
    )
    contrast_depth: float = key(
        1.0, "Frank-Kamenetskii: how many times stiffer at the bottom than on top.", check=POSITIVE
    )
    activation_energy: float = key(
        0.0, "Arrhenius: E over the gas constant.", check=NOT_NEGATIVE, unit="K"
    )
    activation_volume: float = key(0.0, "Arrhenius: what E gains with depth.", unit="K/m")
    temperature_offset: float = key(0.0, "Arrhenius: T plus this is absolute.", unit="K")
    reference_temperature: float = key(1.0, "Arrhenius: where `value` holds.", unit="K")
    reference_depth: float = key(0.0, "Arrhenius: where `value` holds.", unit="m")
    yield_stress: float | None = key(
        None, "Viscoplastic: without one the law is Frank-Kamenetskii.", check=POSITIVE, unit="Pa"
    )
    plastic_viscosity: float = key(
        0.0, "Viscoplastic: what remains at high stress.", check=NOT_NEGATIVE, unit="Pa s"
    )
    minimum: float | None = key(None, "A lower bound.", check=POSITIVE, unit="Pa s")
    maximum: float | None = key(None, "An upper bound.", check=POSITIVE, unit="Pa s")
    max_contrast: float | None = key(
        None,
        "An upper bound, over the material's least viscosity.",
        check=Check(lambda c: c >= 1, "1 or more"),
    )
    max_cell_contrast: float | None = key(
        None,
        "The most that a material's viscosity varies within a cell, about its geometric mean.",
        check=Check(lambda c: c >= 1, "1 or more"),
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"value": short}


@dataclass(frozen=True, kw_only=True)
class FlowWall:
    """The flow at a wall, or part of one. A bare word stands for `kind`."""

    kind: Literal["free_slip", "no_slip", "open"] | None = key(
        None, "`open` bears the hydrostatic pressure and no shear. Or give velocity and traction."
    )
    velocity: Sequence[Formula | None] | None = key(
        None, "By component; null leaves one free.", unit="m/s", variables=POSITION_AND_TIME
    )
    traction: Sequence[Formula | None] | None = key(
        None,
        "Force per area on the free components; 0 if left out.",
        unit="Pa",
        variables=POSITION_AND_TIME,
    )
    where: Formula | None = key(
        None, "A condition on the centres of the wall's faces.", variables=POSITION
    )
    material: str | None = key(None, "What flows in here; by the materials' regions if left out.")

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"kind": short}


@dataclass(frozen=True, kw_only=True)
class Flow:
    """Stokes flow: -grad p + div(2 eta e) + (Ra T - density g) up + force = 0 and div u = 0."""

    rayleigh: float = key(0.0, "Ra, the upward force per volume and degree.", unit="N/m3/K")
    gravity: float | None = key(
        None, "g, which acts on the materials' density.", check=NOT_NEGATIVE, unit="m/s2"
    )
    gravity_power: float = key(0.0, "Both go as the radius to this power: -5 for GeoFlow.")
    axial_rayleigh: float = key(0.0, "A further buoyancy, along z.", unit="N/m3/K")
    approximation: Approximation | str = key(Approximation, "How compression is treated.")
    inertia: float = key(
        0.0,
        "Multiplies Du/Dt: the density, 1 / Prandtl, or the Reynolds number.",
        check=NOT_NEGATIVE,
        unit="kg/m3",
    )
    rotation: Sequence[float] | float = key(
        0.0,
        "The Coriolis force is u x this: 2 density Omega, or sqrt(Taylor). One number is along z.",
        unit="kg/m3/s",
    )
    gas_constant: float = key(
        8.314462618, "R, for creep. A dimensionless model sets 1.", check=POSITIVE, unit="J/mol/K"
    )
    force: Sequence[Formula] | None = key(
        None, "A body force, by component.", unit="N/m3", variables=(*POSITION_AND_TIME, "T")
    )
    viscosity: Viscosity | Formula = key(Viscosity, "A number, a formula or a law.")
    walls: Mapping[str, Sequence[FlowWall | str] | FlowWall | str] = key(
        dict,
        "By wall: left, right, front, back, bottom, top, a mesh file's own names, or all. In a "
        "list of parts the later "
        "ones win. The rest is free slip.",
    )

    @property
    def approximated(self) -> Approximation:
        """Of a checked model."""
        assert isinstance(self.approximation, Approximation)
        return self.approximation

    @property
    def spin(self) -> Sequence[float]:
        return self.rotation if isinstance(self.rotation, Sequence) else (0.0, 0.0, self.rotation)
