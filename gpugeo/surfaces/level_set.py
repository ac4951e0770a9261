"""Signed distances to a surface, on the device. Inside, or under, is negative."""

import math

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.roots import lattice, strides
from gpugeo.surfaces.marker_surface import MarkerSurface

NUDGE = np.array([1e-11 * math.sqrt(2), 1e-11 * math.e])
"""Of the box's sides: how far a vertical is kept from the walls, and so from the rim"""


class LevelSet:
    """bounds: (2, dim), the box's corners. Facets are listed by columns about `width` wide."""

    def __init__(
        self, device: Device, sheet: MarkerSurface, bounds: np.ndarray, width: float
    ) -> None:
        self.device, self.dim = device, sheet.dim
        lower, sides = bounds[0, :-1], (bounds[1] - bounds[0])[:-1]
        self._within = [
            (lower + NUDGE[: self.dim - 1] * sides),
            lower + (1 - NUDGE[: self.dim - 1]) * sides,
        ]
        counts = np.clip(sides / width, 1, 4e6 ** (1 / len(sides))).astype(int)
        least, most = sheet.corners.min(axis=1), sheet.corners.max(axis=1)
        first, last = (
            np.clip((x[:, :-1] - lower) / (sides / counts), 0, counts - 1).astype(int)
            for x in (least, most)
        )
        facets, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        for shift in lattice((last - first).max(axis=0, initial=0) + 1):
            facets.append(np.flatnonzero((first + shift <= last).all(axis=1)))
            columns.append((first[facets[-1]] + shift) @ strides(counts.tolist()))
        facet, column = np.concatenate(facets), np.concatenate(columns)
        spans = np.tile([np.inf, -np.inf], (counts.prod(), 1))
        np.minimum.at(spans[:, 0], column, least[facet, -1])
        np.maximum.at(spans[:, 1], column, most[facet, -1])
        order = np.lexsort((facet, column))
        starts = np.searchsorted(column[order], np.arange(counts.prod() + 1))
        self._tables = (
            *map(
                device.asarray,
                (sheet.corners, sheet.corner_normals, np.append(lower, sides / counts)),
            ),
            *(device.asarray(table, np.int32) for table in ([*counts, 1], starts, facet[order])),
            device.asarray(spans),
        )

    def _search(self, points: Array, bands: Array) -> tuple[Array, Array]:
        device, xp, points = self.device, self.device.xp, points.copy()
        low, high = map(device.asarray, self._within)
        points[:, :-1] = xp.minimum(xp.maximum(points[:, :-1], low), high)
        distances, tops = device.empty(len(points)), device.empty(len(points))
        device.kernels("level_set", DIM=self.dim, DEGREE=2).signed_distances(
            len(points), points, bands + device.zeros(len(points)), *self._tables, distances, tops
        )
        return distances, tops

    def distances(self, points: Array, bands: Array) -> Array:
        """(n,) at `points` (n, dim), cut off at `bands`: (n,), or one number."""
        return self._search(points, bands)[0]

    def contains(self, points: Array) -> Array:
        return self.distances(points, 1e-100) < 0

    def heights(self, across: np.ndarray) -> np.ndarray:
        """Of the highest crossing over each of `across` (n, dim - 1). Both are on the host."""
        points = self.device.asarray(np.column_stack([across, np.zeros(len(across))]))
        return self.device.to_host(self._search(points, 0.0)[1])
