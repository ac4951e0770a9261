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
        path=True,
    )
    from_profile: str | None = key(
        None, "Likewise, from a table with columns of height above the bottom, and T.", path=True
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
