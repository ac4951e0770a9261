"""Stored fields at any points, on the host."""

from collections.abc import Mapping

import numpy as np

from gpugeo.mesh.locating import CHUNK, locate_in_cells, quadratic_shapes
from gpugeo.mesh.roots import lattice, strides


def as_cells(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A snapshot's node coordinates (nodes, dim) and each cell's nodes (cells, 3^dim)."""
    lines = [arrays[axis] for axis in "xyz" if axis in arrays]
    if "cell_nodes" in arrays:
        return np.stack(lines, axis=1), arrays["cell_nodes"]
    counts = [len(line) for line in lines]
    coordinates = np.stack(
        [line[k] for line, k in zip(lines, lattice(counts).T, strict=True)], axis=1
    )
    steps = np.array(strides(counts))
    firsts = 2 * lattice([count // 2 for count in counts]) @ steps
    return coordinates, firsts[:, None] + lattice([3] * len(lines)) @ steps


def _locate_on_grid(
    edges: list[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `locate_in_cells`, among the cells between grid lines."""
    digits, places = np.empty(points.shape, int), np.empty(points.shape)
    for axis, (line, x) in enumerate(zip(edges, points.T, strict=True)):
        k = digits[:, axis] = np.clip(np.searchsorted(line, x) - 1, 0, len(line) - 2)
        places[:, axis] = (x - line[k]) / (line[k + 1] - line[k])
    within = np.clip(places, 0, 1)
    return (
        digits @ strides([len(line) - 1 for line in edges]),
        within,
        np.abs(places - within).max(axis=1),
    )


class Sampler:
    """`distances` says how far each point lies outside the mesh, over the nearest cell's size."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], points: np.ndarray, nearest: bool = True
    ) -> None:
        """arrays: a snapshot's; points: (n, dim)"""
        self._arrays, (coordinates, self._cell_nodes) = arrays, as_cells(arrays)
        self.cells, self._places, self.distances = (
            locate_in_cells(coordinates[self._cell_nodes], points, nearest)
            if "cell_nodes" in arrays
            else _locate_on_grid([arrays[axis][::2] for axis in "xyz" if axis in arrays], points)
        )
        self.is_outside = self.distances > 1e-3

    def __call__(self, name: str) -> np.ndarray:
        """(n,)"""
        field = self._arrays[name].ravel()
        if len(field) == len(self._cell_nodes):
            return field[self.cells]
        parts = [slice(start, start + CHUNK) for start in range(0, len(self.cells), CHUNK)]
        return np.concatenate(
            [
                (field[self._cell_nodes[self.cells[p]]] * quadratic_shapes(self._places[p])).sum(
                    axis=1
                )
                for p in parts
            ]
        )
