"""The sections of a model that say what is simulated. Units are those of an SI model."""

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
from gpugeo.config.planet import Approximation, Core, Decay


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """The domain. Lists have one entry an axis: x, z in 2-D and x, y, z in 3-D, with z up."""

    shape: Literal["box", "annulus", "shell"] = key("box", "An annulus is 2-D, and a shell 3-D.")
    cells: Sequence[int] = key(
        (32, 32),
        "Along each axis. Annulus: around, radial. Shell: along a cube's edge, radial. Sector of a "
        "shell: longitude, latitude, radial.",
        check=POSITIVE,
    )
    size: Sequence[float] | None = key(
        None, "The box's sides; 1 each if left out.", check=POSITIVE, unit="m"
    )
    origin: Sequence[float] | None = key(None, "Its lowest corner; 0 if left out.", unit="m")
    grading: Sequence[Formula] | Formula = key(
        1.0,
        "For all axes or for each: how many times wider cells are in the middle than at the "
        "walls, or a rising formula of s, from 0 to 1, that places the grid lines. Annulus and "
        "shell: one, for the radius.",
        check=POSITIVE,
        variables=("s",),
    )
    periodic: Sequence[Literal["x", "y"]] = key((), "The axes along which a box repeats.")
    radii: Sequence[float] | None = key(
        None, "Annulus and shell: inner, outer.", check=POSITIVE, unit="m"
    )
    sector: Sequence[float] | None = key(
        None,
        "Take only this angle of an annulus, or longitude and latitude of a shell.",
        check=POSITIVE,
        unit="degrees",
    )
    file: str | None = key(
        None, "A Gmsh mesh, in place of all the above; relative to the model's file."
    )
    gravity: Literal["vertical", "radial"] = key(
        "vertical", "For a mesh file: down z, or towards the origin."
    )

    @property
    def lattice(self) -> tuple[int, ...]:
        """Cells along each axis of a block."""
        return (
            (self.cells[0], *self.cells)
            if self.shape == "shell" and len(self.cells) == 2
            else (*self.cells,)
        )

    @property
    def blocks(self) -> int:
        return 6 if self.shape == "shell" and not self.sector else 1

    @property
    def radial(self) -> bool:
        return self.shape != "box" or self.gravity == "radial"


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
        "An upper bound, over the least viscosity.",
        check=Check(lambda c: c >= 1, "1 or more"),
    )
    max_cell_contrast: float | None = key(
        None,
        "The most that it varies within a cell, about its geometric mean there.",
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


@dataclass(frozen=True, kw_only=True)
class HeatWall:
    """Heat at a wall, or part of one. A bare value stands for `temperature`; or `insulating`."""

    temperature: Formula | None = key(None, "Held fixed.", unit="K", variables=POSITION_AND_TIME)
    flux: Formula | None = key(
        None, "Into the domain, over heat capacity.", unit="K m/s", variables=POSITION_AND_TIME
    )
    heat_flux: Formula | None = key(
        None,
        "In place of `flux`, where materials have a conductivity.",
        unit="W/m2",
        variables=POSITION_AND_TIME,
    )
    where: Formula | None = key(
        None, "A condition on the centres of the wall's faces.", variables=POSITION
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        return {"flux": 0.0} if short == "insulating" else {"temperature": short}


@dataclass(frozen=True, kw_only=True)
class Heat:
    """Temperature: dT/dt + u . grad T = diffusivity lap T + heating."""

    initial: Formula = key(
        0.0,
        "The temperature at the start. T is that of `from_run` or `from_profile`.",
        unit="K",
        variables=(*POSITION, "T"),
    )
    from_run: str | None = key(
        None,
        "Start from the last temperature of the run in this folder, on any mesh, or of a GAIA "
        "output file. `initial` then counts only if it reads T.",
    )
    from_profile: str | None = key(
        None, "Likewise, from a table with columns of height above the bottom, and T."
    )
    diffusivity: float = key(1.0, "Thermal diffusivity.", check=POSITIVE, unit="m2/s")
    heating: Formula = key(
        0.0, "Internal heating, over heat capacity.", unit="K/s", variables=POSITION_AND_TIME
    )
    decay: Sequence[Decay] = key((), "Isotopes, by which the sources of heat fade.")
    core: Core | None = key(None, "Leave out for a bottom that stays as `walls` has it.")
    upwinding: bool = key(True, "Streamline upwinding, where a cell's Peclet number is over 1.")
    bounded: bool = key(
        True, "Keep time steps within the range that the start, walls and sources allow."
    )
    walls: Mapping[str, Sequence[HeatWall | Formula] | HeatWall | Formula] = key(
        lambda: {"bottom": 1.0, "top": 0.0},
        "By wall, as for the flow; those not named insulate. Left out: 1 below and 0 on top.",
    )
