"""The free-surface stabilisation algorithm (FSSA), after Kaus et al. (2010).

The free surface is linearly implicit. It first moves with the extrapolated flow u*. The flow u is
then solved for with the force that a further move of theta dt (u - u*) would cause,

    f = -theta dt density g delta ((u - u*) . up) up,

with delta a smoothed delta function under the surface, and the surface then makes that move. This
is second order in time, since u - u* is, and it damps the "drunken sailor" instability.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.space import Space

THETA = 0.75
"""The implicit share of a resolved step. From 0.56 on the fastest waves die out; the rest allows
for an inexact force."""
DELTA_THICKNESS = 1.5
"""In cell heights: how deep under the free surface the stabilising force is spread"""
UNRESOLVED_STIFFENING = 3
"""Where a step does not resolve a cell's own waves, the force is made this many times stronger.
It is inexact for those waves, and too stiff is the stable side."""


@dataclass(frozen=True)
class Stabilisation:
    """The parameters of the scheme for one step."""

    extrapolation: float
    """The share of the step over which the flow is extrapolated: 1 if it is resolved, down to 0"""
    correction_time: float
    """theta dt, by which the surface moves with u - u* after the solve"""
    force_time: float
    """theta dt as the force has it"""

    @classmethod
    def of_step(cls, dt: float, cell_relaxation_rate: float | None) -> "Stabilisation":
        """Return the parameters for a step, given how fast a cell's own waves relax.

        Where even those relax within a step, and in the first step, which has no such rate, only
        the implicit Euler method is safe.
        """
        if cell_relaxation_rate is None:
            return cls(0.0, dt, dt)
        # A smooth switch at dt = 2 / rate, past which an explicit step would be unstable.
        resolved = 1 / (1 + min(dt * cell_relaxation_rate / 2, 1e9) ** 4)
        correction_time = dt * (1 - (1 - THETA) * resolved)
        stiffening = UNRESOLVED_STIFFENING - (UNRESOLVED_STIFFENING - 1) * resolved
        return cls(resolved, correction_time, correction_time * stiffening)


def surface_delta(space: Space, distance: Array) -> Array:
    """Return a linear ramp under the surface, whose integral with depth is 1: (cells, points).

    `distance` (nodes,) is the signed distance to the surface, which is negative in the rock.
    """
    xp = space.device.xp
    thickness = DELTA_THICKNESS * space.geometry.widths[:, -1:]
    depth = xp.maximum(-space.values(distance), 0.0)
    return 2 / thickness * xp.maximum(1 - depth / thickness, 0.0)
