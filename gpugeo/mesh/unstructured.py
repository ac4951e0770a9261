"""The unstructured coarse mesh: a list of quadrilaterals or hexahedra, in any orientation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.locating import locate_in_cells, quadratic_shapes_1d
from gpugeo.mesh.roots import Roots, corner_slots, lattice

MORTON_BITS = 10
"""The resolution, in bits an axis, of the Morton curve along which cells are sorted."""


@dataclass(frozen=True)
class CellList:
    """The cells of an unstructured mesh, on the host."""

    vertices: np.ndarray
    """The numbers of each cell's vertices, x fastest: (cells, 2^dim)."""
    nodes: np.ndarray
    """The coordinates of each cell's Q2 nodes: (cells, 3^dim, dim)."""
    face_walls: np.ndarray
    """The number of the wall at each face, or -1 for an interior face: (cells, 2 dim)."""
    walls: tuple[str, ...]
    """The names of the walls, in the order of their numbers."""


def entity_corners(dim: int) -> list[np.ndarray]:
    """Return, for each Q2 node, the corners of the vertex, edge, face or cell that it centres."""
    corners = 2 * lattice([2] * dim)
    return [
        np.flatnonzero(((corners == node) | (node == 1)).all(axis=1)) for node in lattice([3] * dim)
    ]


def number_vertex_sets(rows: np.ndarray) -> np.ndarray:
    """Return numbers (n,), from 0, that are equal for `rows` (n, k) with the same vertices."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    is_new = (np.diff(rows[order], axis=0, prepend=-1) != 0).any(axis=1)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def sort_along_curve(cells: CellList) -> CellList:
    """Return `cells` sorted along a Morton curve, so that consecutive cells are neighbours."""
    order = _morton_order(cells.nodes.mean(axis=1))
    return CellList(cells.vertices[order], cells.nodes[order], cells.face_walls[order], cells.walls)


def _morton_order(centres: np.ndarray) -> np.ndarray:
    """Return the permutation (n,) that sorts `centres` (n, dim) along a Morton curve."""
    count, dim = centres.shape
    # Quantiles take the place of coordinates, so that refined regions are resolved too.
    quantiles = centres.argsort(axis=0, kind="stable").argsort(axis=0) * 2**MORTON_BITS // count
    keys = np.zeros(count, np.int64)
    for bit in range(MORTON_BITS):
        for axis in range(dim):
            keys += ((quantiles[:, axis] >> bit) & 1) << (dim * bit + axis)
    return np.argsort(keys, kind="stable")


class Unstructured(Roots):
    """A coarse mesh of isoparametric Q2 cells. If `radial`, up is away from the origin."""

    curved = True
    aligned = False

    def __init__(self, device: Device, cells: CellList, radial: bool = False) -> None:
        self.device = device
        self.cells = cells
        self.radial = radial
        self.trees, _, self.dim = cells.nodes.shape
        self.walls = tuple(cells.walls)
        if radial:
            heights = np.linalg.norm(cells.nodes, axis=2)[:, corner_slots(self.dim)]
        else:
            heights = cells.nodes[:, :, -1]
        self.layer_edges = np.array([heights.min(), heights.max()])
        self._nodes = device.asarray(cells.nodes)

    def entities(self, trees: Array) -> Array:
        return self._entities[trees]

    @cached_property
    def _entities(self) -> Array:
        """The entities of all trees, each identified by its set of vertices: (trees, 3^dim)."""
        corners = entity_corners(self.dim)
        numbers = np.empty(self._nodes.shape[:2], np.int64)
        next_number = 0
        for entity_dim in range(self.dim + 1):
            corner_count = 2**entity_dim
            nodes = [node for node in range(len(corners)) if len(corners[node]) == corner_count]
            vertices = self.cells.vertices[:, np.array([corners[node] for node in nodes])]
            set_numbers = number_vertex_sets(vertices.reshape(-1, corner_count))
            numbers[:, nodes] = next_number + set_numbers.reshape(self.trees, -1)
            next_number = int(numbers[:, nodes].max()) + 1
        # Renumbering in order of first use keeps a cell's nodes close together in memory.
        _, first_use = np.unique(numbers, return_index=True)
        renumbered = first_use.argsort().argsort()
        return self.device.asarray(renumbered[numbers], np.int32)

    def face_walls(self, trees: Array) -> Array:
        return self.device.asarray(self.cells.face_walls, np.int32)[trees]

    def place(self, trees: Array, ref_coords: Array) -> Array:
        factors = quadratic_shapes_1d(ref_coords - 0.5)
        points = self.device.zeros(ref_coords.shape)
        for node, index in enumerate(lattice([3] * self.dim).tolist()):
            shape = factors[index[0]][:, 0]
            for axis in range(1, self.dim):
                shape = shape * factors[index[axis]][:, axis]
            points += shape[:, None] * self._nodes[:, node][trees]
        return points

    def locate(self, points: Array) -> tuple[Array, Array]:
        trees, ref_coords, _ = locate_in_cells(self.cells.nodes, self.device.to_host(points))
        return self.device.asarray(trees, np.int32), self.device.asarray(ref_coords)

    def checkpoint_data(self) -> dict[str, Any]:
        return self._checkpoint_data

    @cached_property
    def _checkpoint_data(self) -> dict[str, Any]:
        return {
            "vertices": self.device.asarray(self.cells.vertices),
            "face_walls": self.device.asarray(self.cells.face_walls),
            "nodes": self._nodes,
            "walls": self.walls,
            "radial": self.radial,
        }

    @classmethod
    def from_checkpoint(cls, device: Device, stored: dict[str, Any]) -> "Unstructured":
        """Return the coarse mesh that the method `checkpoint_data` saved."""
        cells = CellList(
            vertices=device.to_host(stored["vertices"]),
            nodes=device.to_host(stored["nodes"]),
            face_walls=device.to_host(stored["face_walls"]),
            walls=stored["walls"],
        )
        return cls(device, cells, stored["radial"])
