"""Particles as flat arrays by name, and their projection to the quadrature points.

Every swarm has `position` and `place` (n, dim), `cell`, `identity`, `material` and `volume` (n,),
which is how much of the domain a particle stands for. No array is ever changed in place.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator

Swarm: TypeAlias = dict[str, Array]
BALANCING_ROUNDS, STRIDE = 6, 0.5


def select_rows(swarm: Swarm, which: Array) -> Swarm:
    return {name: column[which] for name, column in swarm.items()}


def concatenate_swarms(locator: Locator, swarms: Sequence[Swarm]) -> Swarm:
    filled = [swarm for swarm in swarms if len(swarm["cell"])] or swarms[:1]
    if len(filled) == 1:
        return filled[0]
    concatenate = locator.device.xp.concatenate
    return {name: concatenate([swarm[name] for swarm in filled]) for name in swarms[0]}


def cell_starts(locator: Locator, cells: Array) -> Array:
    """(mesh cells + 1,): where each cell's particles begin, given their sorted `cells`."""
    xp = locator.device.xp
    bounds = xp.arange(locator.mesh.cells + 1, dtype=np.int32)
    return xp.searchsorted(cells, bounds).astype(np.int32)


class Projection:
    """Weighted means over each cell's own particles, so always within their range.

    The swarm must be sorted by cell, with no cell empty.
    """

    def __init__(self, locator: Locator, swarm: Swarm) -> None:
        self.locator, self.swarm, self.device = locator, swarm, locator.device
        self._weights = swarm["volume"]
        if "surfaced" in swarm:
            # One above a free surface counts only in a cell that has no other.
            self._weights = self._weights * ((swarm["surfaced"] < 0) + 1e-20)
        self._starts, self._kernels = (
            cell_starts(locator, swarm["cell"]),
            locator.kernels("particles"),
        )

    def fractions(self, materials: int) -> Array:
        """(materials, cells, points)"""
        swarm, locator = self.swarm, self.locator
        fractions = self.device.zeros((materials, *locator.space.point_shape))
        self._kernels.project_materials(
            locator.mesh.cells, self._starts, swarm["place"], self._weights, swarm["material"],
            materials, locator.plane, fractions,
        )  # fmt: skip
        return fractions

    def conserve_volumes(self, fractions: Array) -> Array:
        """With the odds of each material scaled, so that it has the volume that its particles do.

        A ratio of few particles is biased along an interface by some tenths of a percent. Only
        mixed points change, and they stay within [0, 1].
        """
        device, xp, swarm = self.device, self.device.xp, self.swarm
        weights, comm = self.locator.space.geometry.fractions, self.locator.mesh.comm
        wanted = comm.sum(
            xp.stack(
                [(swarm["volume"] * (swarm["material"] == k)).sum() for k in range(len(fractions))]
            )
        )
        lacking = wanted / wanted.sum() - comm.sum((fractions * weights).sum(axis=2).sum(axis=1))
        mixed = xp.flatnonzero(fractions.max(axis=0).min(axis=1) < 1)
        first, weights = fractions[:, mixed], weights[mixed]
        shares, logs = first, device.zeros(len(fractions))
        for _ in range(BALANCING_ROUNDS):
            gained, slope = (
                comm.sum((a * weights).sum(axis=2).sum(axis=1))
                for a in (shares - first, shares * (1 - shares))
            )
            # Half of Newton's step, since a material's neighbours take the other half.
            logs += xp.minimum(
                xp.maximum((lacking - gained) / (2 * slope + 1e-12), -STRIDE), STRIDE
            )
            shares = first * xp.exp(logs)[:, None, None]
            shares /= shares.sum(axis=0)
        fractions = fractions.copy()
        fractions[:, mixed] = shares
        return fractions

    def __call__(self, values: Array) -> Array:
        """(n,) gives (cells, points), and (n, width) gives (width, cells, points)."""
        swarm, locator, width = self.swarm, self.locator, values.size // len(values)
        data = self.device.empty((*values.shape[1:], *locator.space.point_shape))
        self._kernels.project_values(
            locator.mesh.cells * width, self._starts, swarm["place"], self._weights, width,
            values, locator.plane, data,
        )  # fmt: skip
        return data

    def nearest(self, points: Array) -> Swarm:
        """The particle nearest to each of `points` (n, dim) within its cell, from any rank."""
        query, found = self.locator.search(points)
        nearest = self.device.empty(len(found.cells), np.int32)
        self._kernels.nearest_particles(
            len(nearest), found.cells, found.places, self._starts, self.swarm["place"], nearest
        )
        return {name: query.from_owners(column[nearest]) for name, column in self.swarm.items()}
