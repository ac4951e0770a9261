"""A strain rate to start a nonlinear solve from. It scales with the model's units."""

import math
from typing import TYPE_CHECKING

from gpugeo.materials.rheology.composite import Deformation

if TYPE_CHECKING:
    from gpugeo.equations.stokes.equation import StokesEquation
    from gpugeo.equations.stokes.rhs import RightHandSide


def typical_strain_rate(equations: "StokesEquation", loading: "RightHandSide") -> float:
    """That of the walls; or else the one at which materials, unyielding, would bear the load."""
    space, device, xp = equations.space, equations.device, equations.device.xp
    height = space.mesh.roots.height
    if speed := device.largest(xp.abs(loading.wall_velocities)):
        return speed / height
    stress = _typical_stress(equations, loading) if equations.model.materials else 0.0
    if not stress:
        return 1e-15 if height > 100 else 1.0
    rocks, log = equations.rocks(loading), 0.0

    def excess(log: float) -> float:
        viscosity = rocks.viscosity(
            Deformation(xp.full(space.point_shape, math.exp(log))), yields=False
        )
        return space.mean(xp.log(2 * viscosity)) + log - math.log(stress)

    # Stress rises with rate, if slowly, so steps that double must come to bracket the root.
    stride = -math.copysign(5.0, first := excess(log))
    while abs(log + stride) < 200 and excess(log + stride) * first > 0:
        log, stride = log + stride, 2 * stride
    if abs(log + stride) >= 200:
        return math.exp(log)
    from scipy.optimize import brentq

    return math.exp(brentq(excess, log, log + stride, xtol=1e-11))


def _typical_stress(equations: "StokesEquation", loading: "RightHandSide") -> float:
    """The forces that hydrostatic pressure leaves unbalanced, over a cross-section."""
    space, operator, xp = equations.space, equations.operator, equations.device.xp
    force = operator.velocity(loading.load).copy()
    operator.add_pressure_force(loading.hydrostatic, force, -1.0)
    force = space.halo.owned_part(equations.solver.constraints.allowed(force))
    return space.device.total(xp.abs(force)) * space.mesh.roots.height / space.geometry.total_volume
