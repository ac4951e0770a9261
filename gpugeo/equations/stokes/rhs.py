"""What drives the flow at one time."""

from dataclasses import dataclass, field

from gpugeo.device import Array
from gpugeo.materials.initial import MaterialState


@dataclass(frozen=True)
class RightHandSide:
    """Vectors are velocities, then pressures."""

    time: float
    temperature: Array | None
    """(cells, points)"""
    load: Array
    wall_velocities: Array
    """(nodes, dim)"""
    hydrostatic: Array
    """The pressure of the fluid at rest: (cells, dim + 1)"""
    matter: MaterialState = field(default_factory=dict)
    lithostatic: Array | None = None
    """With materials, that pressure again, zero on top: (cells, points)"""
    damping: Array | None = None
    """Under a free surface, the force that a unit vertical velocity meets: (cells, points)"""
    storage: float = 0.0
    wind: Array | None = None
    """With inertia in a time step, du/dt + u . grad u = storage u + wind . grad u - history."""
