"""The swarm, which holds a rank's particles, and its projection to the quadrature points.

A swarm is a dict of columns with one row for each particle, so that users can add their own. The
columns' names are stored in checkpoints. Every swarm has these:

    position  (n, dim)  the physical coordinates
    cell      (n,)      the cell of this rank that contains the particle
    place     (n, dim)  the reference coordinates in that cell, in [0, 1]^dim
    identity  (n,)      a hash that follows the particle, and is the same on any partition
    material  (n,)      the index of the particle's material in the model
    volume    (n,)      the volume of the domain that the particle stands for

Swarms may share columns, so no column is ever changed in place.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator

Swarm: TypeAlias = dict[str, Array]

VOLUME_CORRECTION_ITERATIONS = 6
"""The fixed number of Newton iterations in `Projection.conserve_volumes`."""
MAX_LOG_STEP = 0.5
"""The most that one such iteration may change the logarithm of a material's scale factor."""
MIN_VOLUME_SLOPE = 1e-12
"""Keeps that iteration's step finite for a material that is nowhere mixed with another."""
BURIED = -1.0
"""In a particle's column `surfaced`, in place of the time at which it left the rock"""
SURFACED_WEIGHT = 1e-20
"""The relative weight of a particle above the free surface: it counts only if no other does."""


def select_rows(swarm: Swarm, rows: Array) -> Swarm:
    """Return the swarm of the particles whose indices are `rows`."""
    return {name: column[rows] for name, column in swarm.items()}


def concatenate_swarms(locator: Locator, swarms: Sequence[Swarm]) -> Swarm:
    """Return the particles of all `swarms` as one. A lone non-empty swarm is not copied."""
    non_empty = [swarm for swarm in swarms if len(swarm["cell"])]
    if not non_empty:
        return swarms[0]
    if len(non_empty) == 1:
        return non_empty[0]
    xp = locator.device.xp
    return {name: xp.concatenate([swarm[name] for swarm in non_empty]) for name in swarms[0]}


def cell_starts(locator: Locator, sorted_cells: Array) -> Array:
    """Return `starts` (cells + 1,), such that cell c has the rows starts[c] : starts[c + 1]."""
    xp = locator.device.xp
    cell_numbers = xp.arange(locator.mesh.cells + 1, dtype=np.int32)
    return xp.searchsorted(sorted_cells, cell_numbers).astype(np.int32)


class Projection:
    """The projection of particle properties to the quadrature points.

    The value at point q is a weighted mean over the particles p of its own cell,

        f_q = sum_p V_p w_q(x_p) f_p / sum_p V_p w_q(x_p),

    where V is a particle's volume and w_q the non-negative ramp of `kernels/gauss_data.cuh`. It
    therefore stays within the particles' range. The swarm must be sorted by cell, with no cell
    empty.
    """

    def __init__(self, locator: Locator, swarm: Swarm) -> None:
        self.locator = locator
        self.swarm = swarm
        self.device = locator.device
        self._weights = swarm["volume"]
        if "surfaced" in swarm:
            # This column is the time at which a particle surfaced, or negative while it is buried.
            self._weights = self._weights * ((swarm["surfaced"] < 0) + SURFACED_WEIGHT)
        self._starts = cell_starts(locator, swarm["cell"])
        self._kernels = locator.kernels("particles")

    def __call__(self, values: Array) -> Array:
        """Return the projection of one value, or one row of values, for each particle.

        Values (n,) give (cells, points), and (n, components) give (components, cells, points).
        """
        locator = self.locator
        components = values.size // len(values)
        field = self.device.empty((*values.shape[1:], *locator.space.point_shape))
        self._kernels.project_values(
            locator.mesh.cells * components, self._starts, self.swarm["place"], self._weights,
            components, values, locator.gauss_point_count, field,
        )  # fmt: skip
        return field

    def fractions(self, material_count: int) -> Array:
        """Return the volume fractions (materials, cells, points), by the tracer ratio method."""
        locator = self.locator
        fractions = self.device.zeros((material_count, *locator.space.point_shape))
        self._kernels.project_materials(
            locator.mesh.cells, self._starts, self.swarm["place"], self._weights,
            self.swarm["material"], material_count, locator.gauss_point_count, fractions,
        )  # fmt: skip
        return fractions

    def conserve_volumes(self, fractions: Array) -> Array:
        """Return `fractions`, corrected so that each material has the volume of its particles.

        With few particles, the ratio method is biased along an interface by some tenths of a
        percent. The fractions c (materials, cells, points) become c_m exp(a_m) / sum_k c_k exp(a_k)
        with one a_m for each material, which Newton's method finds. Only points with a mixture
        change, and they stay within [0, 1]. Collective.
        """
        xp = self.device.xp
        comm = self.locator.mesh.comm
        swarm = self.swarm
        material_count = len(fractions)

        def integrate(fields: Array, weights: Array) -> Array:
            """Return the weighted sum of each material's field over all ranks: (materials,)."""
            return comm.sum((fields * weights).sum(axis=2).sum(axis=1))

        # These quadrature weights sum to 1, so the volumes below are relative to the domain's.
        weights = self.locator.space.geometry.fractions
        local_volumes = [
            (swarm["volume"] * (swarm["material"] == material)).sum()
            for material in range(material_count)
        ]
        particle_volumes = comm.sum(xp.stack(local_volumes))
        deficit = particle_volumes / particle_volumes.sum() - integrate(fractions, weights)

        mixed_cells = xp.flatnonzero(fractions.max(axis=0).min(axis=1) < 1)
        mixed_weights = weights[mixed_cells]
        original = fractions[:, mixed_cells]
        corrected = original
        log_factors = self.device.zeros(material_count)
        for _ in range(VOLUME_CORRECTION_ITERATIONS):
            gained = integrate(corrected - original, mixed_weights)
            slope = integrate(corrected * (1 - corrected), mixed_weights)
            # This is half of Newton's step, since a material's neighbours take the other half.
            step = (deficit - gained) / (2 * slope + MIN_VOLUME_SLOPE)
            log_factors += xp.minimum(xp.maximum(step, -MAX_LOG_STEP), MAX_LOG_STEP)
            corrected = original * xp.exp(log_factors)[:, None, None]
            corrected /= corrected.sum(axis=0)

        fractions = fractions.copy()
        fractions[:, mixed_cells] = corrected
        return fractions

    def nearest(self, points: Array) -> Swarm:
        """Return, for each of `points` (n, dim), the nearest particle in its cell. Collective."""
        query, found = self.locator.search(points)
        rows = self.device.empty(len(found.cells), np.int32)
        self._kernels.nearest_particles(
            len(rows), found.cells, found.places, self._starts, self.swarm["place"], rows
        )
        return {name: query.from_owners(column[rows]) for name, column in self.swarm.items()}
