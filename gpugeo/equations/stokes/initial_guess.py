"""A strain rate to start a nonlinear solve from, which scales with the model's units."""

import math
from collections.abc import Callable

from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.errors import FieldError
from gpugeo.materials.state import Deformation
from gpugeo.solvers.stokes import StokesSolver

GEOLOGICAL_STRAIN_RATE = 1e-15
"""In 1/s: the guess for a model in SI that gives no hint of its own"""
TALLEST_DIMENSIONLESS = 100.0
"""A taller domain than this is taken to be in metres."""
FIRST_LOG_STRIDE = 5.0
"""The search for a bracket starts with this step in ln(strain rate), and doubles it."""
LARGEST_LOG_RATE = 200.0
"""The search ends here, well within the range of float64."""
LOG_RATE_TOLERANCE = 1e-11
"""So tight that a model in SI and its dimensionless twin start alike"""


def typical_strain_rate(solver: StokesSolver, rhs: RightHandSide) -> float:
    """Return the walls' strain rate, or else that at which unyielded rock would bear the load."""
    device = solver.device
    height = solver.space.mesh.roots.height
    wall_speed = device.largest(device.xp.abs(rhs.boundary_velocity))
    if wall_speed:
        return wall_speed / height
    fallback = GEOLOGICAL_STRAIN_RATE if height > TALLEST_DIMENSIONLESS else 1.0
    stress = _typical_stress(solver, rhs)
    if not stress:
        return fallback

    def log_excess_stress(log_rate: float) -> float:
        uniform = Deformation(device.xp.full(solver.space.point_shape, math.exp(log_rate)))
        viscosity = rhs.materials.rheology.unyielded_viscosity(uniform)
        return solver.space.mean(device.xp.log(2 * viscosity)) + log_rate - math.log(stress)

    try:
        log_rate = _root_of_rising(log_excess_stress)
    except FieldError:
        # A formula need not make sense at the extreme rates that the search tries.
        log_rate = None
    return fallback if log_rate is None else math.exp(log_rate)


def _root_of_rising(function: Callable[[float], float]) -> float | None:
    """Return the root of a rising function, or None if it has none within the search's range."""
    at_zero = function(0.0)
    # A linear viscosity gives a slope of 1, and then needs no search and no import of SciPy's.
    if abs(at_zero) < LARGEST_LOG_RATE and abs(function(-at_zero)) < LOG_RATE_TOLERANCE:
        return -at_zero
    start = 0.0
    stride = -math.copysign(FIRST_LOG_STRIDE, at_zero)
    while abs(start + stride) < LARGEST_LOG_RATE:
        if function(start + stride) * at_zero <= 0:
            from scipy.optimize import brentq

            return brentq(function, start, start + stride, xtol=LOG_RATE_TOLERANCE)
        start += stride
        stride *= 2
    return None


def _typical_stress(solver: StokesSolver, rhs: RightHandSide) -> float:
    """Return the forces that hydrostatic pressure leaves unbalanced, over a cross-section."""
    space = solver.space
    force = solver.operator.velocity(rhs.load).copy()
    solver.operator.add_pressure_force(rhs.hydrostatic_pressure, force, -1.0)
    force = space.halo.owned_part(solver.constraints.free_part(force))
    total_force = space.device.total(space.device.xp.abs(force))
    return total_force * space.mesh.roots.height / space.geometry.total_volume
