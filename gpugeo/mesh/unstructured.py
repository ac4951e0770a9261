"""Roots from a list of quadrilaterals or hexahedra, in any orientation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.locating import locate_in_cells
from gpugeo.mesh.roots import Roots, corner_slots, lattice


@dataclass(frozen=True)
class CellList:
    """On the host."""

    vertices: np.ndarray
    """(cells, 2^dim), x fastest"""
    nodes: np.ndarray
    """(cells, 3^dim, dim): coordinates"""
    face_walls: np.ndarray
    """(cells, 2 dim), as `Roots.face_walls`"""
    walls: tuple[str, ...]


def entity_corners(dim: int) -> list[np.ndarray]:
    """For each Q2 node, the corners of the vertex, edge, face or cell that it stands for."""
    corners = 2 * lattice([2] * dim)
    return [
        np.flatnonzero(((corners == digit) | (digit == 1)).all(axis=1))
        for digit in lattice([3] * dim)
    ]


def number_rows(rows: np.ndarray) -> np.ndarray:
    """The same number for rows (n, k) that hold the same set."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum((np.diff(rows[order], axis=0, prepend=-1) != 0).any(axis=1)) - 1
    return numbers


def _curve_order(centres: np.ndarray) -> np.ndarray:
    """Along a Morton curve, so consecutive cells are neighbours. Ranks even out the density."""
    ranks = centres.argsort(axis=0, kind="stable").argsort(axis=0) * 1024 // len(centres)
    dim = centres.shape[1]
    keys = sum((ranks[:, a] >> bit & 1) << (dim * bit + a) for bit in range(10) for a in range(dim))
    return np.argsort(keys, kind="stable")


def in_curve_order(cells: CellList) -> CellList:
    order = _curve_order(cells.nodes.mean(axis=1))
    return CellList(cells.vertices[order], cells.nodes[order], cells.face_walls[order], cells.walls)


class Unstructured(Roots):
    curved, aligned = True, False

    def __init__(self, device: Device, cells: CellList, radial: bool = False) -> None:
        self.device, self.cells, self.radial = device, cells, radial
        (self.trees, _, self.dim), self.walls = cells.nodes.shape, tuple(cells.walls)
        heights = np.linalg.norm(cells.nodes, axis=2) if radial else cells.nodes[:, :, -1]
        heights = heights[:, corner_slots(self.dim)] if radial else heights
        self.layer_edges = np.array([heights.min(), heights.max()])
        self._nodes = device.asarray(cells.nodes)

    def entities(self, trees: Array) -> Array:
        return self._entities[trees]

    @cached_property
    def _entities(self) -> Array:
        corners, numbers, count = (
            entity_corners(self.dim),
            np.empty(self._nodes.shape[:2], np.int64),
            0,
        )
        for size in 2 ** np.arange(self.dim + 1):
            slots = [slot for slot, own in enumerate(corners) if len(own) == size]
            rows = self.cells.vertices[:, np.array([corners[slot] for slot in slots])]
            numbers[:, slots] = count + number_rows(rows.reshape(-1, size)).reshape(self.trees, -1)
            count = int(numbers[:, slots].max()) + 1
        # In order of first use, which keeps a cell's nodes close together in memory.
        by_use = np.unique(numbers, return_index=True)[1].argsort().argsort()
        return self.device.asarray(by_use[numbers], np.int32)

    def face_walls(self, trees: Array) -> Array:
        return self.device.asarray(self.cells.face_walls, np.int32)[trees]

    def place(self, trees: Array, places: Array) -> Array:
        t = places - 0.5
        lines = t * (2 * t - 1), 1 - 4 * t * t, t * (2 * t + 1)
        points = self.device.zeros(places.shape)
        for slot, digits in enumerate(lattice([3] * self.dim).tolist()):
            weight = lines[digits[0]][:, 0]
            for axis in range(1, self.dim):
                weight = weight * lines[digits[axis]][:, axis]
            points += weight[:, None] * self._nodes[:, slot][trees]
        return points

    def locate(self, points: Array) -> tuple[Array, Array]:
        trees, places, _ = locate_in_cells(self.cells.nodes, self.device.to_host(points))
        return self.device.asarray(trees, np.int32), self.device.asarray(places)

    def stored(self) -> dict[str, Any]:
        return self._stored

    @cached_property
    def _stored(self) -> dict[str, Any]:
        arrays = {
            name: self.device.asarray(getattr(self.cells, name))
            for name in ("vertices", "face_walls")
        }
        return {**arrays, "nodes": self._nodes, "walls": self.walls, "radial": self.radial}

    @classmethod
    def restored(cls, device: Device, stored: dict[str, Any]) -> "Unstructured":
        arrays = [device.to_host(stored[name]) for name in ("vertices", "nodes", "face_walls")]
        return cls(
            device, CellList(arrays[0], arrays[1], arrays[2], stored["walls"]), stored["radial"]
        )
