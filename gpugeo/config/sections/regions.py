"""Regions of the domain, and the velocity and temperature that can be prescribed in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.declare import POSITION, POSITION_AND_TIME, POSITIVE, Formula, key


@dataclass(frozen=True, kw_only=True)
class Region:
    """The points that satisfy all the keys given. A bare formula stands for `where`."""

    where: Formula | None = key(None, "A condition on position.", variables=POSITION)
    depth: Sequence[float] | None = key(
        None, "A layer: the depths of its top and of its bottom.", unit="m"
    )
    lower: Sequence[float] | None = key(None, "A box: its lowest corner.", unit="m")
    upper: Sequence[float] | None = key(None, "A box: its highest corner.", unit="m")
    centre: Sequence[float] | None = key(None, "A disc or ball: its centre.", unit="m")
    radius: Sequence[float] | float | None = key(
        None,
        "The radius of the disc or ball, or an ellipsoid's semi-axis along each axis.",
        check=POSITIVE,
        unit="m",
    )
    polygon: Sequence[Sequence[float]] | None = key(
        None, "A polygon: its corners, each as [x, z]. In 3-D it extends through all y.", unit="m"
    )

    @staticmethod
    def expand(short: Any) -> dict[str, Any]:
        """Return the keys that a bare value stands for."""
        return {"where": short}


@dataclass(frozen=True, kw_only=True)
class PrescribedVelocity:
    """A velocity that holds inside the domain, as in a kinematic plate or slab."""

    region: Sequence[Region | Formula] | Region | Formula | None = key(
        None, "One region or several. The velocity holds in each cell whose centre lies there."
    )
    velocity: Sequence[Formula | None] | None = key(
        None,
        "The velocity, by component; null leaves a component free.",
        unit="m/s",
        variables=POSITION_AND_TIME,
    )


@dataclass(frozen=True, kw_only=True)
class PrescribedTemperature:
    """A temperature that holds inside the domain, as in a magma chamber or an inflowing plate."""

    region: Sequence[Region | Formula] | Region | Formula | None = key(
        None, "One region or several. The temperature holds at each node that lies there."
    )
    temperature: Formula | None = key(
        None, "The temperature.", unit="K", variables=POSITION_AND_TIME
    )
