"""A box of Cartesian cells in two or three dimensions. The last axis points up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpugeo.config.names import axis_names, wall_names
from gpugeo.device import Array, Device


def lattice(counts: Sequence[int]) -> np.ndarray:
    """All integer positions below `counts`, x fastest: (product of counts, dim), on the host."""
    return np.indices(tuple(counts)[::-1]).reshape(len(counts), -1)[::-1].T


@dataclass(frozen=True)
class Coarsening:
    """How a mesh lies within the next coarser one."""

    mesh: "BoxMesh"
    parents: Array
    """(fine cells,)"""
    children: Array
    """(coarse cells, 2^dim), -1 where a child is missing"""
    spans: Array
    """(fine cells, 2, dim): a cell's lower and upper corner within its parent, from 0 to 1"""


class BoxMesh:
    """Cells between the grid lines `edges`, numbered with x fastest.

    `position`, `lower` and `size` are device arrays of shape (cells, dim).
    """

    def __init__(self, device: Device, edges: Sequence[np.ndarray]) -> None:
        self.device = device
        self.edges = tuple(edges)
        self.dim = len(edges)
        self.shape = tuple(len(line) - 1 for line in edges)
        self.cells = math.prod(self.shape)
        self.extent = tuple(float(line[-1] - line[0]) for line in edges)
        self.total_volume = math.prod(self.extent)
        self.axes = axis_names(self.dim)
        self.walls = wall_names(self.dim)
        self.position = self._unravel(self.shape)
        self.lower = self._spread([line[:-1] for line in edges], self.position)
        self.size = self._spread([np.diff(line) for line in edges], self.position)
        self.volume = self.size.prod(axis=1)

    def _unravel(self, counts: Sequence[int]) -> Array:
        xp = self.device.xp
        index = xp.arange(math.prod(counts), dtype=np.int32)
        strides = _strides(counts)
        return xp.stack([index // s % n for s, n in zip(strides, counts, strict=True)], axis=1)

    def _spread(self, tables: Sequence[np.ndarray], position: Array) -> Array:
        """Look each axis of `position` up in its own table."""
        columns = [self.device.asarray(table)[position[:, a]] for a, table in enumerate(tables)]
        return self.device.xp.stack(columns, axis=1)

    def _ravel(self, position: Array, counts: Sequence[int]) -> Array:
        flat = sum(position[:, a] * stride for a, stride in enumerate(_strides(counts)))
        return self.device.xp.asarray(flat, dtype=np.int32)

    @property
    def aspect_ratio(self) -> float:
        """The longest side over the shortest, in the most stretched cell."""
        widths = [np.diff(line) for line in self.edges]
        pairs = [(a, b) for a in widths for b in widths if a is not b]
        return max(float(a.max() / b.min()) for a, b in pairs)

    def node_lines(self, degree: int) -> list[np.ndarray]:
        """The nodes' coordinates along each axis, on the host."""
        return [
            np.interp(np.arange(degree * n + 1) / degree, np.arange(n + 1), line)
            for n, line in zip(self.shape, self.edges, strict=True)
        ]

    def node_coordinates(self, degree: int) -> Array:
        """(nodes, dim)"""
        lines = self.node_lines(degree)
        return self._spread(lines, self._unravel([len(line) for line in lines]))

    def number_nodes(self, degree: int) -> tuple[Array, int]:
        """Each cell's nodes, (cells, (degree + 1)^dim), and how many nodes there are."""
        counts = [degree * n + 1 for n in self.shape]
        offsets = lattice([degree + 1] * self.dim) @ np.array(_strides(counts))
        first = self._ravel(degree * self.position, counts)
        return first[:, None] + self.device.asarray(offsets, np.int32), math.prod(counts)

    def wall_cells(self, wall: str) -> Array:
        """The cells that touch a wall."""
        axis, side = self.walls[wall]
        return self.device.xp.flatnonzero(self.position[:, axis] == side * (self.shape[axis] - 1))

    def patches(self, cells: int) -> tuple[Array, Array]:
        """Each cell's patch, of about `cells` neighbours, and a colour that parts touching patches.

        Patches are long in x, along which nodes lie next to each other in memory.
        """
        across = min(cells, 4)
        along = max(cells // across ** (self.dim - 1), 1) * (1 if cells == 1 else 4)
        block = self.position // self.device.asarray([along] + [across] * (self.dim - 1), np.int32)
        return self._ravel(block, self.shape), self._ravel(block % 2, [2] * self.dim)

    def layer_means(self, values: Array) -> Array:
        """Horizontal means of cell data, bottom layer first: (cells, k) gives (layers, k)."""
        area = self.volume / self.size[:, -1] / math.prod(self.extent[:-1])
        weighted = (values * area[:, None]).reshape(self.shape[-1], -1, values.shape[1])
        return self.device.communicator.sum(weighted.sum(axis=1))

    @cached_property
    def coarsening(self) -> Coarsening:
        """Join cells in pairs, along those axes where they are not already the longer."""
        xp = self.device.xp
        spacing = [length / n for length, n in zip(self.extent, self.shape, strict=True)]
        finest = min(h for h, n in zip(spacing, self.shape, strict=True) if n > 1)
        kept = [
            _kept_lines(np.diff(line)) if h < 1.5 * finest else np.arange(len(line))
            for h, line in zip(spacing, self.edges, strict=True)
        ]
        coarse = BoxMesh(self.device, [e[k] for e, k in zip(self.edges, kept, strict=True)])
        owner = [np.repeat(np.arange(len(k) - 1), np.diff(k)) for k in kept]
        order, lower, upper = [], [], []
        for line, wide, lines, parent in zip(self.edges, coarse.edges, kept, owner, strict=True):
            order.append(np.arange(len(parent)) - lines[parent])
            lower.append((line[:-1] - wide[parent]) / np.diff(wide)[parent])
            upper.append((line[1:] - wide[parent]) / np.diff(wide)[parent])
        parents = self._ravel(self._spread(owner, self.position), coarse.shape)
        children = xp.full((coarse.cells, 2**self.dim), -1, dtype=np.int32)
        birth_order = self._ravel(self._spread(order, self.position), [2] * self.dim)
        children[parents, birth_order] = xp.arange(self.cells, dtype=np.int32)
        spans = xp.stack([self._spread(t, self.position) for t in (lower, upper)], axis=1)
        return Coarsening(coarse, parents, children, spans)


def _strides(counts: Sequence[int]) -> list[int]:
    return [math.prod(counts[:axis]) for axis in range(len(counts))]


def _kept_lines(widths: np.ndarray) -> np.ndarray:
    """The grid lines left when cells join in pairs.

    Of an odd number the widest stays single, so that no sliver survives level after level.
    """
    count = len(widths)
    if count % 2 == 0:
        return np.arange(0, count + 1, 2)
    candidates = np.arange(0, count, 2)
    widest = candidates[widths[candidates] > 0.999 * widths[candidates].max()]
    single = widest[len(widest) // 2]
    return np.concatenate([np.arange(0, single + 1, 2), np.arange(single + 1, count + 1, 2)])
