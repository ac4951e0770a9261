"""The `heat` section of a model: the energy equation and its boundary conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.declare import (
    POSITION,
    POSITION_AND_TIME,
    POSITIVE,
    Formula,
    key,
)
from gpugeo.config.sections.planet import Core, Decay
from gpugeo.config.sections.regions import PrescribedTemperature


@dataclass(frozen=True, kw_only=True)
class HeatWall:
    """The thermal boundary condition on a wall, or part of one.

    A bare value stands for `temperature`, and the word `insulating` for a flux of zero.
    """

    temperature: Formula | None = key(
        None,
        "The prescribed temperature (a Dirichlet condition).",
        unit="K",
        variables=POSITION_AND_TIME,
    )
    flux: Formula | None = key(
        None,
        "The heat flux into the domain (a Neumann condition), divided by the heat capacity per "
        "volume.",
        unit="K m/s",
        variables=POSITION_AND_TIME,
    )
    heat_flux: Formula | None = key(
        None,
        "The heat flux into the domain. It replaces `flux` where the materials have a "
        "conductivity.",
        unit="W/m2",
        variables=POSITION_AND_TIME,
    )
    where: Formula | None = key(
        None,
        "A condition on the centres of the wall's faces, which selects those of this part.",
        variables=POSITION,
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"flux": 0.0} if short == "insulating" else {"temperature": short}


@dataclass(frozen=True, kw_only=True)
class Heat:
    """The energy equation: dT/dt + u . grad T = diffusivity lap T + heating."""

    initial: Formula = key(
        0.0,
        "The initial temperature. In a formula, T is the temperature of `from_run` or "
        "`from_profile`.",
        unit="K",
        variables=(*POSITION, "T"),
    )
    from_run: str | None = key(
        None,
        "Start from the last temperature of the run in this folder, on any mesh, or of a GAIA "
        "output file. `initial` then counts only if it reads T.",
        path=True,
    )
    from_profile: str | None = key(
        None,
        "Like `from_run`, but start from a table with columns of height above the bottom, and T.",
        path=True,
    )
    diffusivity: float = key(1.0, "The thermal diffusivity.", check=POSITIVE, unit="m2/s")
    heating: Formula = key(
        0.0,
        "The rate of internal heating, divided by the heat capacity.",
        unit="K/s",
        variables=POSITION_AND_TIME,
    )
    decay: Sequence[Decay] = key(
        (), "The radioactive isotopes, by whose decay the heat sources decline."
    )
    core: Core | None = key(
        None, "A cooling core. Leave it out for a bottom that keeps its condition in `walls`."
    )
    upwinding: bool = key(
        True, "Whether to use streamline upwinding (SUPG) where a cell's Peclet number is over 1."
    )
    bounded: bool = key(
        True,
        "Whether to limit the temperature after each time step to the range that the initial "
        "state, the boundary conditions and the sources allow (the maximum principle).",
    )
    walls: Mapping[str, Sequence[HeatWall | Formula] | HeatWall | Formula] = key(
        lambda: {"bottom": 1.0, "top": 0.0},
        "The boundary conditions, by wall as in `flow.walls`. Walls that are not named are "
        "insulating. If left out, T is 1 at the bottom and 0 on top.",
    )
    prescribed: Sequence[PrescribedTemperature] = key(
        (), "Regions in which the temperature is given and not solved for. The later ones win."
    )
