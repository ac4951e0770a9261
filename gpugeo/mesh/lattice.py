"""Structured roots: a box, which may be periodic, and the base of the curved domains."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.device import Array, Device
from gpugeo.mesh.roots import Roots, lattice, strides


class Box(Roots):
    """Cells between the grid lines `edges`, numbered with x fastest. The last axis points up.

    A subclass may bend the lattice, or have several `blocks` of it, one after another.
    """

    curved, aligned, blocks = False, True, 1

    def __init__(
        self, device: Device, edges: Sequence[np.ndarray], periodic: Sequence[int] = ()
    ) -> None:
        self.device, self.dim = device, len(edges)
        self.periodic = self.wrapped = tuple(periodic)
        self._set_edges(edges)

    def _set_edges(self, edges: Sequence[np.ndarray]) -> None:
        self.edges, self.layer_edges = tuple(edges), edges[-1]
        self.shape = tuple(len(line) - 1 for line in edges)
        self.trees = self.blocks * math.prod(self.shape)
        self._faces = {n: f for n, f in wall_names(self.dim).items() if f[0] not in self.wrapped}
        self.walls = tuple(self._faces)

    def position(self, trees: Array) -> Array:
        """(n, dim), within the block"""
        return self._unravel(trees, self.shape)

    def _unravel(self, index: Array, counts: Sequence[int]) -> Array:
        columns = [index // s % n for s, n in zip(strides(counts), counts, strict=True)]
        return self.device.xp.stack(columns, axis=1)

    def _spread(self, tables: Sequence[np.ndarray], position: Array) -> Array:
        """Look each axis of `position` up in its own table."""
        columns = [self.device.asarray(table)[position[:, a]] for a, table in enumerate(tables)]
        return self.device.xp.stack(columns, axis=1)

    def _ravel(self, position: Array, counts: Sequence[int]) -> Array:
        flat = sum(position[:, a] * stride for a, stride in enumerate(strides(counts)))
        return self.device.xp.asarray(flat, dtype=np.int32)

    def sizes(self, trees: Array) -> Array:
        """(n, dim)"""
        return self._spread([np.diff(line) for line in self.edges], self.position(trees))

    def node_lines(self) -> list[np.ndarray]:
        """The Q2 nodes' coordinates along each axis, on the host."""
        pairs = zip(self.shape, self.edges, strict=True)
        return [np.interp(np.arange(2 * n + 1) / 2, np.arange(n + 1), line) for n, line in pairs]

    def _node_counts(self) -> list[int]:
        return [2 * n + (axis not in self.wrapped) for axis, n in enumerate(self.shape)]

    def entities(self, trees: Array) -> Array:
        position = self.position(trees)
        counts, digits = (
            self._node_counts(),
            self.device.asarray(lattice([3] * self.dim).T, np.int32),
        )
        numbers = self.device.zeros((len(trees), 3**self.dim), np.int32)
        for axis, stride in enumerate(strides(counts)):
            along = 2 * position[:, axis, None] + digits[axis]
            numbers += (along % counts[axis] if axis in self.wrapped else along) * stride
        return numbers

    def entity_holders(self) -> Array | None:
        counts = self._node_counts()
        nodes = self._unravel(self.device.xp.arange(math.prod(counts), dtype=np.int32), counts)
        cells = self.device.xp.minimum(nodes // 2, self.device.asarray(self.shape, np.int32) - 1)
        return self._ravel(cells, self.shape) * 3**self.dim + self._ravel(
            nodes - 2 * cells, [3] * self.dim
        )

    def face_walls(self, trees: Array) -> Array:
        position = self.position(trees)
        walls = self.device.xp.full((len(trees), 2 * self.dim), -1, dtype=np.int32)
        for number, (axis, side) in enumerate(self._faces.values()):
            touches = position[:, axis] == side * (self.shape[axis] - 1)
            walls[:, 2 * axis + side] = self.device.xp.where(touches, number, -1)
        return walls

    def layers(self, trees: Array) -> Array:
        return self.position(trees)[:, -1]

    def curve_order(self, trees: Array) -> Array:
        """The block, then the Morton code of the position in it."""
        position, keys = self.position(trees), (trees // math.prod(self.shape)).astype(np.int64)
        for bit in reversed(range(max(self.shape).bit_length())):
            for axis in (a for a in reversed(range(self.dim)) if self.shape[a] > 1 << bit):
                keys = 2 * keys + (position[:, axis] >> bit & 1)
        return keys

    def place(self, trees: Array, places: Array) -> Array:
        position = self.position(trees)
        lower, upper = (self._spread(self.edges, position + side) for side in (0, 1))
        return lower * (1 - places) + upper * places

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp, cells, places = self.device.xp, [], []
        for axis, line in enumerate(self.edges):
            along, edges = points[:, axis].copy(), self.device.asarray(line)
            if axis in self.wrapped:
                along = (along - float(line[0])) % float(line[-1] - line[0]) + float(line[0])
            cell = xp.searchsorted(edges, along, side="right") - 1
            cells.append(cell := xp.minimum(xp.maximum(cell, 0), len(line) - 2))
            places.append((along - edges[cell]) / (edges[cell + 1] - edges[cell]))
        inside = xp.minimum(xp.maximum(xp.stack(places, axis=1), 0), 1)
        return self._ravel(xp.stack(cells, axis=1), self.shape), inside

    def parities(self, trees: Array) -> Array:
        return self._ravel(self.position(trees) % 2, [2] * self.dim)

    def patches(self, trees: Array, cells: int) -> tuple[Array, Array] | None:
        """Patches are long in x, along which nodes lie next to each other in memory."""
        if self.wrapped:
            return None
        across = min(cells, 4)
        along = max(cells // across ** (self.dim - 1), 1) * (1 if cells == 1 else 4)
        block = self.position(trees) // self.device.asarray(
            [along] + [across] * (self.dim - 1), np.int32
        )
        return self._ravel(block, self.shape), self._ravel(block % 2, [2] * self.dim)

    def periods(self) -> list[float]:
        return [float(np.ptp(line)) * (a in self.periodic) for a, line in enumerate(self.edges)]

    def unwrapped(self) -> Roots:
        return Box(self.device, self.edges) if self.periodic else self

    def _spacings(self) -> list[float]:
        """The mean length of cells along each axis."""
        return [float(np.diff(line).mean()) for line in self.edges]

    def _kept_lines(self, axis: int) -> np.ndarray:
        """The grid lines left when cells join in pairs.

        Of an odd number the widest stays single, so that no sliver survives level after level.
        """
        widths, count = np.diff(self.edges[axis]), self.shape[axis]
        if count % 2 == 0:
            return np.arange(0, count + 1, 2)
        candidates = np.arange(0, count, 2)
        widest = candidates[widths[candidates] > 0.999 * widths[candidates].max()]
        single = widest[len(widest) // 2]
        return np.concatenate([np.arange(0, single + 1, 2), np.arange(single + 1, count + 1, 2)])

    def coarsened(self, trees: Array) -> tuple[Roots, Array, Array, Array] | None:
        """Cells join along those axes where they are not already the longer."""
        xp, spacings = self.device.xp, self._spacings()
        paired = {a: k for a in range(self.dim) if len(k := self._kept_lines(a)) <= self.shape[a]}
        if not paired:
            return None
        finest = min(spacings[axis] for axis in paired)
        kept = [
            paired[a] if a in paired and spacings[a] < 1.5 * finest else np.arange(n + 1)
            for a, n in enumerate(self.shape)
        ]
        coarse = copy.copy(self)
        coarse._set_edges([line[k] for line, k in zip(self.edges, kept, strict=True)])
        owner = [np.repeat(np.arange(len(k) - 1), np.diff(k)) for k in kept]
        order, lower, upper = [], [], []
        for line, wide, lines, parent in zip(self.edges, coarse.edges, kept, owner, strict=True):
            order.append(np.arange(len(parent)) - lines[parent])
            lower.append((line[:-1] - wide[parent]) / np.diff(wide)[parent])
            upper.append((line[1:] - wide[parent]) / np.diff(wide)[parent])
        position, block = self.position(trees), trees // math.prod(self.shape)
        parents = self._ravel(self._spread(owner, position), coarse.shape)
        parents += block * math.prod(coarse.shape)
        birth_order = self._ravel(self._spread(order, position), [2] * self.dim)
        spans = xp.stack([self._spread(t, position) for t in (lower, upper)], axis=1)
        return coarse, parents, birth_order, spans
