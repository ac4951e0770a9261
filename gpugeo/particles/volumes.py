"""The volumes of the materials as the fractions have them, beside those that the particles hold."""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.particles.swarm import Swarm

ITERATIONS = 6
"""The fixed number of Newton iterations"""
MAX_LOG_STEP = 0.5
"""The most that one iteration may change the logarithm of a material's scale factor."""
MIN_VOLUME_SLOPE = 1e-12
"""Keeps that iteration's step finite for a material that is nowhere mixed with another."""


@dataclass(frozen=True)
class ScaledFractions:
    """Volume fractions that give each material the volume of its particles."""

    fractions: Array
    """(materials, cells, points)"""
    drifts: tuple[float, ...]
    """By what share each material's volume exceeded that of its particles, before the scaling"""


def conserve_volumes(space: Space, swarm: Swarm, fractions: Array) -> ScaledFractions:
    """Scale `fractions` (materials, cells, points) to the particles' volumes. Collective.

    An interface lies between particles only to within their spacing. So the fractions c become
    c_m exp(a_m) / sum_k c_k exp(a_k), with one a_m for each material, which Newton's method finds.
    Only points with a mixture change, and they stay within [0, 1].
    """
    device = space.device
    xp = device.xp
    comm = space.mesh.comm
    material_count = len(fractions)

    def integrate(fields: Array, weights: Array) -> Array:
        """Return the weighted sum of each material's field over all ranks: (materials,)."""
        return comm.sum((fields * weights).sum(axis=2).sum(axis=1))

    # These quadrature weights sum to 1, so the volumes below are relative to the domain's.
    weights = space.geometry.fractions
    own_volumes = [
        (swarm["volume"] * (swarm["material"] == m)).sum() for m in range(material_count)
    ]
    wanted = comm.sum(xp.stack(own_volumes))
    wanted = wanted / wanted.sum()
    deficit = wanted - integrate(fractions, weights)

    mixed_cells = xp.flatnonzero(fractions.max(axis=0).min(axis=1) < 1)
    mixed_weights = weights[mixed_cells]
    original = fractions[:, mixed_cells]
    corrected = original
    log_factors = device.zeros(material_count)
    for _ in range(ITERATIONS):
        gained = integrate(corrected - original, mixed_weights)
        slope = integrate(corrected * (1 - corrected), mixed_weights)
        # This is half of Newton's step, since a material's neighbours take the other half.
        step = (deficit - gained) / (2 * slope + MIN_VOLUME_SLOPE)
        log_factors += xp.minimum(xp.maximum(step, -MAX_LOG_STEP), MAX_LOG_STEP)
        corrected = original * xp.exp(log_factors)[:, None, None]
        corrected /= corrected.sum(axis=0)

    fractions = fractions.copy()
    fractions[:, mixed_cells] = corrected
    drifts = device.to_host(-deficit / (wanted + (wanted == 0)))
    return ScaledFractions(fractions, tuple(drifts.tolist()))
