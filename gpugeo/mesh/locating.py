"""Point location in cells that are given only by their Q2 nodes. This runs on the host."""

from typing import NamedTuple

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.roots import lattice

INSIDE_TOLERANCE = 1e-9
"""A point within this distance of a cell, relative to the cell's size, counts as inside it."""

CHUNK = 20_000
"""The number of points that are processed at once, which bounds the temporary arrays."""

MAX_NEWTON_ITERATIONS = 20
"""The most iterations that are spent on inverting a cell's map at one point."""

NEWTON_TOLERANCE = 1e-10
"""The iteration ends for a point once its reference coordinates change by no more than this."""

SEARCH_HALF_WIDTH = 0.56
"""The half-width of a cell's search box, over the extent of its nodes.

It exceeds 1/2 because a curved cell can bulge beyond its nodes.
"""


class Locations(NamedTuple):
    """The nearest cell found for each of n points."""

    cells: np.ndarray
    """The index of the cell: (n,)."""
    ref_coords: np.ndarray
    """The reference coordinates in the cell: (n, dim)."""
    distances: np.ndarray
    """The distance from the point to the cell over the cell's size, which is 0 inside: (n,)."""


def quadratic_shapes_1d(t: Array) -> tuple[Array, Array, Array]:
    """Return the values at `t` of the quadratic Lagrange polynomials with nodes -1/2, 0 and 1/2."""
    return t * (2 * t - 1), 1 - 4 * t * t, t * (2 * t + 1)


def quadratic_shapes(ref_coords: np.ndarray, derivative: int | None = None) -> np.ndarray:
    """Return the Q2 shape functions at `ref_coords` (n, dim): (n, 3^dim).

    If `derivative` is an axis, return their derivatives along that axis of the reference cell.
    """
    dim = ref_coords.shape[1]
    centred = ref_coords - 0.5
    factors = np.stack(quadratic_shapes_1d(centred), axis=-1)
    if derivative is not None:
        t = centred[:, derivative]
        factors[:, derivative] = np.stack([4 * t - 1, -8 * t, 4 * t + 1], axis=-1)
    return factors[:, np.arange(dim), lattice([3] * dim)].prod(axis=2)


def jacobians(nodes: np.ndarray, ref_coords: np.ndarray) -> np.ndarray:
    """Return d x_a / d xi_b (n, dim, dim) at `ref_coords` in cells with `nodes` (n, 3^dim, dim)."""
    derivatives = [quadratic_shapes(ref_coords, axis) for axis in range(ref_coords.shape[1])]
    return nodes.transpose(0, 2, 1) @ np.stack(derivatives, axis=2)


def _invert_map(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve x(xi) = point in each cell by Newton's method, with xi clipped to the reference cell.

    `nodes` is (n, 3^dim, dim) and `points` is (n, dim). Return xi (n, dim), and the distance (n,)
    that remains, relative to the cell's size.
    """
    ref_coords = np.full(points.shape, 0.5)
    size = np.ptp(nodes, axis=1).max(axis=1)
    nodes = nodes - points[:, None]  # the map's value is then the residual
    active = np.arange(len(points))
    for _ in range(MAX_NEWTON_ITERATIONS):
        active_nodes = nodes[active]
        previous = ref_coords[active]
        residual = (quadratic_shapes(previous)[:, None] @ active_nodes).transpose(0, 2, 1)
        step = np.linalg.solve(jacobians(active_nodes, previous), residual)[:, :, 0]
        ref_coords[active] = np.clip(previous - step, 0, 1)
        active = active[np.abs(ref_coords[active] - previous).max(axis=1) > NEWTON_TOLERANCE]
        if not len(active):
            break
    residual = (quadratic_shapes(ref_coords)[:, None] @ nodes)[:, 0]
    return ref_coords, np.linalg.norm(residual, axis=1) / size


def locate_in_cells(nodes: np.ndarray, points: np.ndarray, nearest: bool = True) -> Locations:
    """Return the nearest cell to each of `points` (n, dim), given `nodes` (cells, 3^dim, dim).

    Without `nearest`, a point well outside every cell is not pursued, and its distance is infinite.
    """
    from scipy.spatial import KDTree

    lower = nodes.min(axis=1)
    upper = nodes.max(axis=1)
    centres = (lower + upper) / 2
    half_widths = SEARCH_HALF_WIDTH * (upper - lower)
    size_classes = np.ceil(np.log2(half_widths / half_widths.min(axis=0))).astype(int)
    best = Locations(
        cells=np.zeros(len(points), np.int64),
        ref_coords=np.zeros(points.shape),
        distances=np.full(len(points), np.inf),
    )

    # Most points lie in the cell with the closest centre.
    _, closest = KDTree(centres).query(points)
    in_box = (np.abs(points - centres[closest]) <= half_widths[closest]).all(axis=1)
    worth_trying = np.flatnonzero(in_box | nearest)
    _try_candidates(best, nodes, points, worth_trying, closest[worth_trying])

    # Cells are then searched class by class of size, so that small ones cannot crowd out a large.
    for size_class in np.unique(size_classes, axis=0):
        missing = np.flatnonzero(best.distances > INSIDE_TOLERANCE)
        if not len(missing):
            break
        members = np.flatnonzero((size_classes == size_class).all(axis=1))
        unit = half_widths[members].max(axis=0)
        pairs = KDTree(points[missing] / unit).sparse_distance_matrix(
            KDTree(centres[members] / unit), 1.0, p=np.inf, output_type="ndarray"
        )
        indices = missing[pairs["i"]]
        cells = members[pairs["j"]]
        in_box = (np.abs(points[indices] - centres[cells]) <= half_widths[cells]).all(axis=1)
        _try_candidates(best, nodes, points, indices[in_box], cells[in_box])
    return best


def _try_candidates(
    best: Locations, nodes: np.ndarray, points: np.ndarray, indices: np.ndarray, cells: np.ndarray
) -> None:
    """Try point `indices[k]` in `cells[k]` for every k, and update `best` where that is nearer."""
    for start in range(0, len(indices), CHUNK):
        chunk_indices = indices[start : start + CHUNK]
        chunk_cells = cells[start : start + CHUNK]
        ref_coords, distances = _invert_map(nodes[chunk_cells], points[chunk_indices])
        # A point may have several candidates. The nearest is written last, and so is kept.
        order = np.argsort(-distances, kind="stable")
        nearer = order[distances[order] < best.distances[chunk_indices[order]]]
        improved = chunk_indices[nearer]
        best.cells[improved] = chunk_cells[nearer]
        best.ref_coords[improved] = ref_coords[nearer]
        best.distances[improved] = distances[nearer]
