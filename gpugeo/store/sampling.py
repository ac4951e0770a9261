"""Interpolation of a stored snapshot's fields at arbitrary points, on the host.

A snapshot is given as its arrays by name. On a rectilinear grid, "x", "y" and "z" are the nodes'
coordinates along each axis. On any other mesh they hold a value for every node, and "cell_nodes"
lists each cell's nodes.
"""

from collections.abc import Mapping

import numpy as np

from gpugeo.mesh.locating import CHUNK, Locations, locate_in_cells, quadratic_shapes
from gpugeo.mesh.roots import lattice, strides

OUTSIDE_TOLERANCE = 1e-3
"""How far beyond the mesh a point may lie and count as inside, over the nearest cell's size."""


def as_cells(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return a snapshot's node coordinates (nodes, dim) and each cell's nodes (cells, 3^dim)."""
    axes = [arrays[axis] for axis in "xyz" if axis in arrays]
    if "cell_nodes" in arrays:
        return np.stack(axes, axis=1), arrays["cell_nodes"]

    node_counts = [len(line) for line in axes]
    coordinates = np.stack(
        [line[index] for line, index in zip(axes, lattice(node_counts).T, strict=True)], axis=1
    )
    # A Q2 cell spans two intervals between nodes along each axis.
    cell_counts = [count // 2 for count in node_counts]
    node_strides = np.array(strides(node_counts))
    first_nodes = 2 * lattice(cell_counts) @ node_strides
    offsets = lattice([3] * len(axes)) @ node_strides
    return coordinates, first_nodes[:, None] + offsets


def _locate_on_grid(
    cell_edges: list[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Locate `points` (n, dim) on the rectilinear grid with `cell_edges` along each axis.

    Returns the nearest cell (n,), the reference coordinates (n, dim) in it, and the distance (n,)
    outside it over its size, as `locate_in_cells` does.
    """
    indices = np.empty(points.shape, int)
    unclipped = np.empty(points.shape)
    for axis, (edges, x) in enumerate(zip(cell_edges, points.T, strict=True)):
        index = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        indices[:, axis] = index
        unclipped[:, axis] = (x - edges[index]) / (edges[index + 1] - edges[index])
    cells = indices @ strides([len(edges) - 1 for edges in cell_edges])
    reference_coordinates = np.clip(unclipped, 0, 1)
    distances = np.abs(unclipped - reference_coordinates).max(axis=1)
    return cells, reference_coordinates, distances


class Sampler:
    """Locates `points` (n, dim) in a snapshot once, and then interpolates any field there.

    A point outside the mesh takes its value from the nearest cell. Without `nearest`, that cell is
    not looked for if the point is far outside, and the value there means nothing.
    """

    cells: np.ndarray
    """(n,): the cell that contains each point, or is nearest to it"""
    distances: np.ndarray
    """(n,): how far each point lies outside the mesh, over the size of that cell"""
    is_outside: np.ndarray
    """(n,): whether that distance is over the tolerance"""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], points: np.ndarray, nearest: bool = True
    ) -> None:
        self._arrays = arrays
        coordinates, self._cell_nodes = as_cells(arrays)
        if "cell_nodes" in arrays:
            located = locate_in_cells(coordinates[self._cell_nodes], points, nearest)
        else:
            cell_edges = [arrays[axis][::2] for axis in "xyz" if axis in arrays]
            located = Locations(*_locate_on_grid(cell_edges, points))
        self.cells, self._reference_coordinates, self.distances = located
        self.is_outside = self.distances > OUTSIDE_TOLERANCE

    def __call__(self, name: str) -> np.ndarray:
        """Return the values (n,) of a field, which is Q2 or else constant in each cell."""
        field = self._arrays[name].ravel()
        if len(field) == len(self._cell_nodes):
            return field[self.cells]
        # Working in chunks bounds the temporaries, which have 3^dim values for each point.
        chunks = [slice(start, start + CHUNK) for start in range(0, len(self.cells), CHUNK)]
        return np.concatenate([self._interpolate(field, chunk) for chunk in chunks])

    def _interpolate(self, field: np.ndarray, chunk: slice) -> np.ndarray:
        """Return a nodal field's values at a slice of the points."""
        nodal_values = field[self._cell_nodes[self.cells[chunk]]]
        return (nodal_values * quadratic_shapes(self._reference_coordinates[chunk])).sum(axis=1)
