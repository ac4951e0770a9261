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


class Sampler:
    """`distances` says how far each point lies outside the mesh, over the nearest cell's size."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], points: np.ndarray, nearest: bool = True
    ) -> None:
        """arrays: a snapshot's; points: (n, dim)"""
        self._arrays, (coordinates, self._cell_nodes) = arrays, as_cells(arrays)
        self._cells, self._places, self.distances = locate_in_cells(
            coordinates[self._cell_nodes], points, nearest
        )

    def __call__(self, name: str) -> np.ndarray:
        """(n,)"""
        field = self._arrays[name].ravel()
        if len(field) == len(self._cell_nodes):
            return field[self._cells]
        parts = [slice(start, start + CHUNK) for start in range(0, len(self._cells), CHUNK)]
        return np.concatenate(
            [
                (field[self._cell_nodes[self._cells[p]]] * quadratic_shapes(self._places[p])).sum(
                    axis=1
                )
                for p in parts
            ]
        )
