"""The level set of a marker surface: its signed distance function, evaluated on the device.

The distance is negative inside a body, and under an open surface. `kernels/level_set.cu` takes its
sign from the facets that a vertical ray crosses, and its size from the nearest facet. To find those
quickly, the facets are binned by the columns of a horizontal grid that they overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.roots import lattice, strides
from gpugeo.surfaces.marker_surface import MarkerSurface

WALL_CLEARANCE = np.array([1e-11 * math.sqrt(2), 1e-11 * math.e])
"""How far a ray is kept from the side walls along x and y, over the width of the box. On a wall it
would only graze the boundary of an open surface."""
MAX_COLUMNS = 4e6
"""The most columns in the grid of bins."""
SIGN_ONLY_BAND = 1e-100
"""A band so narrow that no nearest facet is searched for, and only the sign is left."""


class _BinnedFacets(NamedTuple):
    """A surface as the kernel `signed_distances` reads it, in the order of its arguments."""

    corners: Array
    """(facets, dim, dim): the coordinates of each facet's corners"""
    corner_normals: Array
    """(facets, dim, dim)"""
    grid: Array
    """(2 (dim - 1),): the grid's lower corner, and then the widths of its columns"""
    column_counts: Array
    """(dim,): the number of columns along each horizontal axis, and then 1"""
    starts: Array
    """(columns + 1,): column c has the facets members[starts[c] : starts[c + 1]]"""
    members: Array
    height_ranges: Array
    """(columns, 2): the lowest and highest z of each column's facets"""


def _overlaps(
    first: np.ndarray, last: np.ndarray, column_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the facet (n,) and the column (n,) of every overlap between the two.

    `first` and `last` (facets, dim - 1) are the lowest and highest grid indices of each facet.
    """
    column_strides = strides(column_counts.tolist())
    facets = [np.zeros(0, int)]
    columns = [np.zeros(0, int)]
    for offset in lattice((last - first).max(axis=0, initial=0) + 1):
        reaching = np.flatnonzero((first + offset <= last).all(axis=1))
        facets.append(reaching)
        columns.append((first[reaching] + offset) @ column_strides)
    return np.concatenate(facets), np.concatenate(columns)


def _bin_facets(
    device: Device, surface: MarkerSurface, origin: np.ndarray, extent: np.ndarray, width: float
) -> _BinnedFacets:
    """Bin the facets by columns about `width` wide, from `origin` to `origin + extent`."""
    column_counts = np.clip(extent / width, 1, MAX_COLUMNS ** (1 / len(extent))).astype(int)
    column_widths = extent / column_counts
    column_total = column_counts.prod()

    def grid_indices(points: np.ndarray) -> np.ndarray:
        return np.clip((points[:, :-1] - origin) / column_widths, 0, column_counts - 1).astype(int)

    # These are the corners of each facet's bounding box.
    lowest = surface.corners.min(axis=1)
    highest = surface.corners.max(axis=1)
    facets, columns = _overlaps(grid_indices(lowest), grid_indices(highest), column_counts)

    height_ranges = np.tile([np.inf, -np.inf], (column_total, 1))
    np.minimum.at(height_ranges[:, 0], columns, lowest[facets, -1])
    np.maximum.at(height_ranges[:, 1], columns, highest[facets, -1])
    by_column = np.lexsort((facets, columns))
    starts = np.searchsorted(columns[by_column], np.arange(column_total + 1))
    return _BinnedFacets(
        corners=device.asarray(surface.corners),
        corner_normals=device.asarray(surface.corner_normals),
        grid=device.asarray(np.append(origin, column_widths)),
        column_counts=device.asarray([*column_counts, 1], np.int32),
        starts=device.asarray(starts, np.int32),
        members=device.asarray(facets[by_column], np.int32),
        height_ranges=device.asarray(height_ranges),
    )


class LevelSet:
    """The signed distance to one marker surface, in the box with the corners `bounds` (2, dim).

    `column_width` is the size of the bins, for which the markers' spacing serves.
    """

    def __init__(
        self, device: Device, surface: MarkerSurface, bounds: np.ndarray, column_width: float
    ) -> None:
        self.device = device
        self.dim = surface.dim
        origin = bounds[0, :-1]
        extent = (bounds[1] - bounds[0])[:-1]
        clearance = WALL_CLEARANCE[: self.dim - 1]
        self._ray_lower = origin + clearance * extent
        self._ray_upper = origin + (1 - clearance) * extent
        self._facets = _bin_facets(device, surface, origin, extent, column_width)

    def _evaluate(self, points: Array, bands: Array) -> tuple[Array, Array]:
        """Return the signed distances (n,), and the surface's top (n,) on each point's vertical."""
        device = self.device
        xp = device.xp
        count = len(points)
        lower = device.asarray(self._ray_lower)
        upper = device.asarray(self._ray_upper)
        points = points.copy()
        points[:, :-1] = xp.minimum(xp.maximum(points[:, :-1], lower), upper)
        distances = device.empty(count)
        heights = device.empty(count)
        device.kernels("level_set", DIM=self.dim, DEGREE=2).signed_distances(
            count, points, bands + device.zeros(count), *self._facets, distances, heights
        )
        return distances, heights

    def distances(self, points: Array, bands: Array) -> Array:
        """Return the signed distances (n,) at `points` (n, dim), within a narrow band.

        Their size is cut off at `bands`, which is (n,) or one number. The sign is right everywhere.
        """
        distances, _ = self._evaluate(points, bands)
        return distances

    def contains(self, points: Array) -> Array:
        """Return a mask (n,) of the `points` (n, dim) that lie inside or under the surface."""
        return self.distances(points, SIGN_ONLY_BAND) < 0

    def heights(self, horizontal: np.ndarray) -> np.ndarray:
        """Return an open surface's height (n,) over the points `horizontal` (n, dim - 1).

        An overhang counts as if it had dropped. Both arrays are on the host. Where there is no
        surface, the height is -1e300.
        """
        points = self.device.asarray(np.column_stack([horizontal, np.zeros(len(horizontal))]))
        _, heights = self._evaluate(points, 0.0)
        return self.device.to_host(heights)
