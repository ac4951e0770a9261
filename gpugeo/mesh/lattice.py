"""The structured coarse mesh: a box, which may be periodic, and the base of the curved domains."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.device import Array, Device
from gpugeo.mesh.roots import CoarserRoots, Roots, lattice, strides

PATCH_WIDTH = 4
"""The most cells that a patch spans along each axis but x."""

PATCH_ELONGATION = 4
"""A patch of several cells is made this many times longer in x than its nominal size gives."""

WIDEST_FRACTION = 0.999
"""Cells wider than this fraction of the widest count as equally wide, despite rounding."""

SEMICOARSENING_RATIO = 1.5
"""An axis is coarsened only while its mean spacing is under this multiple of the finest."""


class Box(Roots):
    """A tensor-product grid, whose cells are numbered with x fastest. The last axis points up.

    `edges` lists the coordinates of the grid lines along each axis. A subclass may map the grid to
    a curved domain, or have several `blocks` of it, which are numbered one after another.
    """

    curved = False
    aligned = True
    blocks = 1

    def __init__(
        self, device: Device, edges: Sequence[np.ndarray], periodic: Sequence[int] = ()
    ) -> None:
        self.device = device
        self.dim = len(edges)
        self.periodic = tuple(periodic)
        # An annulus has a grid axis that closes on itself, but no periodic Cartesian axis.
        self._closed_axes = self.periodic
        self._set_edges(edges)

    def _set_edges(self, edges: Sequence[np.ndarray]) -> None:
        self.edges = tuple(edges)
        self.layer_edges = edges[-1]
        self.shape = tuple(len(lines) - 1 for lines in edges)
        self.trees = self.blocks * math.prod(self.shape)
        self._wall_sides = {
            name: (axis, side)
            for name, (axis, side) in wall_names(self.dim).items()
            if axis not in self._closed_axes
        }
        self.walls = tuple(self._wall_sides)

    def position(self, trees: Array) -> Array:
        """Return each tree's multi-index within its block: (n, dim)."""
        return self._unravel(trees, self.shape)

    def _unravel(self, index: Array, counts: Sequence[int]) -> Array:
        """Convert flat indices (n,) into multi-indices (n, dim) in a grid of `counts`."""
        columns = [
            index // stride % count for stride, count in zip(strides(counts), counts, strict=True)
        ]
        return self.device.xp.stack(columns, axis=1)

    def _ravel(self, position: Array, counts: Sequence[int]) -> Array:
        """Convert multi-indices (n, dim) in a grid of `counts` into flat indices (n,)."""
        flat = sum(position[:, axis] * stride for axis, stride in enumerate(strides(counts)))
        return self.device.xp.asarray(flat, dtype=np.int32)

    def _look_up(self, tables: Sequence[np.ndarray], position: Array) -> Array:
        """Return `tables[axis][position[:, axis]]` for every axis: (n, dim)."""
        columns = [
            self.device.asarray(table)[position[:, axis]] for axis, table in enumerate(tables)
        ]
        return self.device.xp.stack(columns, axis=1)

    def sizes(self, trees: Array) -> Array:
        """Return each tree's width along each axis of the grid: (n, dim)."""
        return self._look_up([np.diff(lines) for lines in self.edges], self.position(trees))

    def node_lines(self) -> list[np.ndarray]:
        """Return the coordinates of the Q2 nodes along each axis, on the host."""
        return [
            np.interp(np.arange(2 * cells + 1) / 2, np.arange(cells + 1), lines)
            for cells, lines in zip(self.shape, self.edges, strict=True)
        ]

    def _node_counts(self) -> list[int]:
        """Return the number of distinct Q2 nodes along each axis."""
        return [
            2 * cells if axis in self._closed_axes else 2 * cells + 1
            for axis, cells in enumerate(self.shape)
        ]

    def entities(self, trees: Array) -> Array:
        position = self.position(trees)
        counts = self._node_counts()
        offsets = self.device.asarray(lattice([3] * self.dim).T, np.int32)
        numbers = self.device.zeros((len(trees), 3**self.dim), np.int32)
        for axis, stride in enumerate(strides(counts)):
            index = 2 * position[:, axis, None] + offsets[axis]
            if axis in self._closed_axes:
                index = index % counts[axis]
            numbers += index * stride
        return numbers

    def entity_representatives(self) -> Array | None:
        xp = self.device.xp
        counts = self._node_counts()
        nodes = self._unravel(xp.arange(math.prod(counts), dtype=np.int32), counts)
        cells = xp.minimum(nodes // 2, self.device.asarray(self.shape, np.int32) - 1)
        node_in_cell = self._ravel(nodes - 2 * cells, [3] * self.dim)
        return self._ravel(cells, self.shape) * 3**self.dim + node_in_cell

    def face_walls(self, trees: Array) -> Array:
        position = self.position(trees)
        walls = self.device.xp.full((len(trees), 2 * self.dim), -1, dtype=np.int32)
        for number, (axis, side) in enumerate(self._wall_sides.values()):
            touches = position[:, axis] == side * (self.shape[axis] - 1)
            walls[:, 2 * axis + side] = self.device.xp.where(touches, number, -1)
        return walls

    def layers(self, trees: Array) -> Array:
        return self.position(trees)[:, -1]

    def curve_order(self, trees: Array) -> Array:
        """Return keys that sort trees by block, and then by the Morton code of their position."""
        position = self.position(trees)
        keys = (trees // math.prod(self.shape)).astype(np.int64)
        for bit in reversed(range(max(self.shape).bit_length())):
            for axis in reversed(range(self.dim)):
                # Bits that are always zero are left out, to keep the keys short.
                if self.shape[axis] > (1 << bit):
                    keys = 2 * keys + ((position[:, axis] >> bit) & 1)
        return keys

    def place(self, trees: Array, ref_coords: Array) -> Array:
        position = self.position(trees)
        lower = self._look_up(self.edges, position)
        upper = self._look_up(self.edges, position + 1)
        return lower * (1 - ref_coords) + upper * ref_coords

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp = self.device.xp
        indices = []
        fractions = []
        for axis, host_lines in enumerate(self.edges):
            x = points[:, axis].copy()
            lines = self.device.asarray(host_lines)
            if axis in self._closed_axes:
                start = float(host_lines[0])
                period = float(host_lines[-1] - host_lines[0])
                x = (x - start) % period + start
            index = xp.searchsorted(lines, x, side="right") - 1
            index = xp.minimum(xp.maximum(index, 0), self.shape[axis] - 1)
            indices.append(index)
            fractions.append((x - lines[index]) / (lines[index + 1] - lines[index]))
        ref_coords = xp.minimum(xp.maximum(xp.stack(fractions, axis=1), 0), 1)
        return self._ravel(xp.stack(indices, axis=1), self.shape), ref_coords

    def parities(self, trees: Array) -> Array:
        return self._ravel(self.position(trees) % 2, [2] * self.dim)

    def patches(self, trees: Array, size: int) -> tuple[Array, Array] | None:
        """Return rectangular patches, coloured by the parity of their position along each axis.

        Patches are long in x, along which nodes lie next to each other in memory.
        """
        if self._closed_axes:
            return None
        width = min(size, PATCH_WIDTH)
        length = max(size // width ** (self.dim - 1), 1)
        if size != 1:
            length *= PATCH_ELONGATION
        patch_shape = self.device.asarray([length] + [width] * (self.dim - 1), np.int32)
        patch_position = self.position(trees) // patch_shape
        patch = self._ravel(patch_position, self.shape)
        return patch, self._ravel(patch_position % 2, [2] * self.dim)

    def periods(self) -> list[float]:
        return [
            float(np.ptp(lines)) if axis in self.periodic else 0.0
            for axis, lines in enumerate(self.edges)
        ]

    def unwrapped(self) -> Roots:
        return Box(self.device, self.edges) if self.periodic else self

    def _mean_spacings(self) -> list[float]:
        """Return the mean physical length of the cells along each axis."""
        return [float(np.diff(lines).mean()) for lines in self.edges]

    def _coarse_lines(self, axis: int) -> np.ndarray:
        """Return the indices of the grid lines along `axis` that remain when cells join in pairs.

        Of an odd number the widest stays single, so that no sliver survives level after level.
        """
        count = self.shape[axis]
        if count % 2 == 0:
            return np.arange(0, count + 1, 2)
        candidates = np.arange(0, count, 2)  # these have an even number of cells on each side
        widths = np.diff(self.edges[axis])[candidates]
        widest = candidates[widths > WIDEST_FRACTION * widths.max()]
        single = widest[len(widest) // 2]
        return np.concatenate([np.arange(0, single + 1, 2), np.arange(single + 1, count + 1, 2)])

    def _semicoarse_lines(self) -> list[np.ndarray] | None:
        """Return the indices of the grid lines that each axis keeps, or None if no cells can join.

        Cells join only along the axes on which they are short (semi-coarsening).
        """
        spacings = self._mean_spacings()
        paired = [self._coarse_lines(axis) for axis in range(self.dim)]
        reducible = [axis for axis in range(self.dim) if len(paired[axis]) <= self.shape[axis]]
        if not reducible:
            return None
        finest = min(spacings[axis] for axis in reducible)
        kept = [np.arange(cells + 1) for cells in self.shape]
        for axis in reducible:
            if spacings[axis] < SEMICOARSENING_RATIO * finest:
                kept[axis] = paired[axis]
        return kept

    def coarsen(self, trees: Array) -> CoarserRoots | None:
        kept_lines = self._semicoarse_lines()
        if kept_lines is None:
            return None
        coarse = copy.copy(self)
        coarse._set_edges([lines[kept] for lines, kept in zip(self.edges, kept_lines, strict=True)])

        # The nesting is a tensor product, so it is tabulated along each axis.
        parent_tables = []
        child_tables = []
        lower_tables = []
        upper_tables = []
        for lines, coarse_lines, kept in zip(self.edges, coarse.edges, kept_lines, strict=True):
            parent = np.repeat(np.arange(len(kept) - 1), np.diff(kept))
            parent_start = coarse_lines[parent]
            parent_width = np.diff(coarse_lines)[parent]
            parent_tables.append(parent)
            child_tables.append(np.arange(len(parent)) - kept[parent])
            lower_tables.append((lines[:-1] - parent_start) / parent_width)
            upper_tables.append((lines[1:] - parent_start) / parent_width)

        position = self.position(trees)
        block = trees // math.prod(self.shape)
        parents = self._ravel(self._look_up(parent_tables, position), coarse.shape)
        parents += block * math.prod(coarse.shape)
        child_index = self._ravel(self._look_up(child_tables, position), [2] * self.dim)
        corners = [self._look_up(lower_tables, position), self._look_up(upper_tables, position)]
        return CoarserRoots(coarse, parents, child_index, self.device.xp.stack(corners, axis=1))
