"""Finding points in cells that are given only by their Q2 nodes. This runs on the host."""

import numpy as np

from gpugeo.mesh.roots import lattice

INSIDE = 1e-9
CHUNK = 20_000


def quadratic_shapes(places: np.ndarray, derivative: int | None = None) -> np.ndarray:
    """The Q2 shape functions at `places` (n, dim), or a derivative of them: (n, 3^dim)."""
    dim, t = places.shape[1], places - 0.5
    lines = np.stack([t * (2 * t - 1), 1 - 4 * t * t, t * (2 * t + 1)], axis=-1)
    if derivative is not None:
        s = t[:, derivative]
        lines[:, derivative] = np.stack([4 * s - 1, -8 * s, 4 * s + 1], axis=-1)
    return lines[:, np.arange(dim), lattice([3] * dim)].prod(axis=2)


def jacobians(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """d x_a / d xi_b, (n, dim, dim), in cells with `nodes` (n, 3^dim, dim)."""
    slopes = [quadratic_shapes(places, axis) for axis in range(places.shape[1])]
    return nodes.transpose(0, 2, 1) @ np.stack(slopes, axis=2)


def _nearest_place(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Newton's method held within the cell; and the distance left, relative to its size."""
    places, size = np.full(points.shape, 0.5), np.ptp(nodes, axis=1).max(axis=1)
    nodes = nodes - points[:, None]
    moving = np.arange(len(points))
    for _ in range(20):
        own, before = nodes[moving], places[moving]
        miss = (quadratic_shapes(before)[:, None] @ own).transpose(0, 2, 1)
        places[moving] = np.clip(
            before - np.linalg.solve(jacobians(own, before), miss)[:, :, 0], 0, 1
        )
        moving = moving[np.abs(places[moving] - before).max(axis=1) > 1e-10]
        if not len(moving):
            break
    return places, np.linalg.norm((quadratic_shapes(places)[:, None] @ nodes)[:, 0], axis=1) / size


def locate_in_cells(
    nodes: np.ndarray, points: np.ndarray, nearest: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `points` (n, dim) among cells with `nodes` (cells, 3^dim, dim): the nearest cell, the
    place in it, and the distance to it over the cell's size, which is 0 inside. Without `nearest`,
    a point well outside is not pursued, and its distance is infinite.

    Cells are searched class by class of size, so that small ones cannot crowd out a large one.
    """
    from scipy.spatial import KDTree

    lower, upper = nodes.min(axis=1), nodes.max(axis=1)
    centres, reach = (lower + upper) / 2, 0.56 * (upper - lower)
    classes = np.ceil(np.log2(reach / reach.min(axis=0))).astype(int)
    found = np.zeros(len(points), np.int64), np.zeros(points.shape), np.full(len(points), np.inf)

    def attempt(which: np.ndarray, cells: np.ndarray) -> None:
        for part in (slice(start, start + CHUNK) for start in range(0, len(which), CHUNK)):
            places, misses = _nearest_place(nodes[cells[part]], points[which[part]])
            order = np.argsort(-misses, kind="stable")
            order = order[misses[order] < found[2][which[part][order]]]
            for table, values in zip(found, (cells[part], places, misses), strict=True):
                table[which[part][order]] = values[order]

    everyone, closest = np.arange(len(points)), KDTree(centres).query(points)[1]
    likely = (np.abs(points - centres[closest]) <= reach[closest]).all(axis=1) | nearest
    attempt(everyone[likely], closest[likely])
    for kind in np.unique(classes, axis=0):
        members, lost = (
            np.flatnonzero((classes == kind).all(axis=1)),
            np.flatnonzero(found[2] > INSIDE),
        )
        if not len(lost):
            break
        unit = reach[members].max(axis=0)
        pairs = KDTree(points[lost] / unit).sparse_distance_matrix(
            KDTree(centres[members] / unit), 1.0, p=np.inf, output_type="ndarray"
        )
        which, cells = lost[pairs["i"]], members[pairs["j"]]
        near = (np.abs(points[which] - centres[cells]) <= reach[cells]).all(axis=1)
        attempt(which[near], cells[near])
    return found
