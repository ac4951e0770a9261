"""The swarm, which holds a rank's particles, and its projection to the quadrature points.

A swarm is a dict of columns with one row for each particle, so that users can add their own. The
columns' names are stored in checkpoints. Every swarm has these:

    position  (n, dim)  the physical coordinates
    cell      (n,)      the cell of this rank that contains the particle
    place     (n, dim)  the reference coordinates in that cell, in [0, 1]^dim
    identity  (n,)      a hash that follows the particle, and is the same on any partition
    material  (n,)      the index of the particle's material in the model
    volume    (n,)      the volume of the domain that the particle stands for

Particles that give the materials' fractions also have an `extent`; see `particles.boxes`.
Swarms may share columns, so no column is ever changed in place.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator

Swarm: TypeAlias = dict[str, Array]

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

    def __init__(self, locator: Locator, swarm: Swarm, counts: Array | None = None) -> None:
        """With `counts` (n,), only those particles count, and a cell with none of them gets 0."""
        self.locator = locator
        self.swarm = swarm
        self.device = locator.device
        self._weights = swarm["volume"]
        if "surfaced" in swarm:
            # This column is the time at which a particle surfaced, or negative while it is buried.
            self._weights = self._weights * ((swarm["surfaced"] < 0) + SURFACED_WEIGHT)
        if counts is not None:
            self._weights = self._weights * counts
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

    def cover(self) -> Array:
        """Return the particles' volume near each point over the true one: (cells, points)."""
        space = self.locator.space
        volumes = self.device.empty(space.point_shape)
        self._kernels.sum_volumes(
            len(volumes), self._starts, self.swarm["place"], self._weights, volumes
        )
        return volumes / (space.geometry.fractions * space.geometry.total_volume)

    def nearest(self, points: Array) -> Swarm:
        """Return, for each of `points` (n, dim), the nearest particle in its cell. Collective."""
        query, found = self.locator.search(points)
        rows = self.device.empty(len(found.cells), np.int32)
        self._kernels.nearest_particles(
            len(rows), found.cells, found.places, self._starts, self.swarm["place"], rows
        )
        return {name: query.from_owners(column[rows]) for name, column in self.swarm.items()}
