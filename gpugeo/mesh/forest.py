"""A forest of quadtrees or octrees, as flat arrays of its leaves."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.device.communicator import ALONE, Communicator
from gpugeo.mesh.halo import Halo, halo_of
from gpugeo.mesh.numbering import Groups, Numbering, number_nodes, slot_keys
from gpugeo.mesh.roots import Nesting, Roots, lattice, node_positions

Leaves = tuple[Array, Array, Array]
"""Trees (n,), levels (n,), and positions (n, dim) counted in cells of each leaf's own level"""

GATHER_BELOW = 1500
"""A multigrid level of so few cells is not worth its messages: each rank takes all of it."""


@dataclass(frozen=True)
class Coarsening:
    mesh: "Forest"
    nesting: Nesting
    gathers: bool = False
    """Whether `mesh` is the same mesh, but whole on each rank"""


def curve_keys(roots: Roots, trees: Array, levels: Array, positions: Array) -> Array:
    """Where each leaf starts on the space-filling curve: its tree, then its Morton code."""
    keys = roots.device.empty(len(trees), np.int64)
    roots.device.kernels("forest", DIM=roots.dim, DEGREE=2).curve_keys(
        len(trees), trees, levels, positions, keys
    )
    return keys


class Forest:
    """This rank's leaves, by tree and then Morton code; each root is one if none are given.

    Touching leaves differ by at most one level. A forest is never changed. On coarse multigrid
    levels a leaf whose children lay on several ranks is held by each of them.
    """

    def __init__(
        self, roots: Roots, leaves: Leaves | None = None, comm: Communicator = ALONE
    ) -> None:
        self.roots, self.device, self.dim, self.comm = roots, roots.device, roots.dim, comm
        self.tree, self.level, self.position = leaves or roots.as_leaves(
            self.device.xp.arange(roots.trees, dtype=np.int32)
        )
        self.cells = len(self.tree)
        depths, counts = zip(
            *comm.gather((int(self.level.max()) if leaves else 0, self.cells)), strict=True
        )
        self.depth, self.total_cells = max(depths), sum(counts)

    @property
    def kernels(self) -> SimpleNamespace:
        return self.device.kernels("forest", DIM=self.dim, DEGREE=2)

    @cached_property
    def entities(self) -> Array:
        """(cells, 3^dim): those of each leaf's tree."""
        return self.roots.entities(self.tree)

    @cached_property
    def points(self) -> Groups:
        """The slots, cell * 3^dim + node, grouped by the point at which they lie."""
        if self.depth == 0:
            return Groups.of(self.device.xp, self.entities.ravel())
        return Groups.of(
            self.device.xp, slot_keys(self, self.device.xp.arange(self.cells * 3**self.dim))
        )

    @cached_property
    def point_halo(self) -> Halo:
        return halo_of(self.device, self.comm, lambda: slot_keys(self, self.points.firsts))

    @cached_property
    def numbering(self) -> Numbering:
        return number_nodes(self)

    @cached_property
    def scale(self) -> Array:
        """(cells,): a leaf's side over its tree's."""
        return 1.0 / (1 << self.level)

    def slot_places(self, slots: Array) -> tuple[Array, Array]:
        """The cells (n,) of slots, and their places (n, dim) in them.

        The complement of a slot, ~slot, is the like node of the cell's parent.
        """
        xp, positions = self.device.xp, self.device.asarray(node_positions(self.dim, 2))
        own = xp.maximum(slots, ~slots)
        cells, places = (own // len(positions)).astype(np.int32), positions[own % len(positions)]
        if self.comm.size > 1:
            places = xp.where(slots[:, None] < 0, 2 * places - (self.position[cells] & 1), places)
        return cells, places

    def in_trees(self, cells: Array, places: Array) -> tuple[Array, Array]:
        """Places in cells as places in their trees."""
        if self.depth:
            places = (self.position[cells] + places) * self.scale[cells][:, None]
        return self.tree[cells], places

    def place(self, cells: Array, places: Array) -> Array:
        """The coordinates (n, dim) of `places` (n, dim), from 0 to 1, in `cells` (n,)."""
        return self.roots.place(*self.in_trees(cells, places))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The inverse of `place`, for points in this rank's part."""
        return self.find(*self.roots.locate(points))

    def point_keys(self, trees: Array, places: Array) -> Array:
        """Where places in trees lie on the curve."""
        xp, deepest = self.device.xp, DEEPEST_LEVEL[self.dim]
        finest = xp.ascontiguousarray(
            xp.minimum(places * 2**deepest, 2**deepest - 1).astype(np.int32)
        )
        return curve_keys(self.roots, trees, xp.full(len(trees), deepest, dtype=np.int32), finest)

    def find(self, trees: Array, places: Array) -> tuple[Array, Array]:
        """The inverse of `in_trees`."""
        found = self.device.xp.searchsorted(
            self.curve, self.point_keys(trees, places), side="right"
        )
        cells = (found - 1).astype(np.int32)
        return cells, places / self.scale[cells][:, None] - self.position[cells]

    @cached_property
    def curve(self) -> Array:
        return curve_keys(self.roots, self.tree, self.level, self.position)

    def wall_faces(self, wall: str) -> tuple[Array, Array]:
        """The cells on a wall, and which of their faces, 2 axis + side, lies on it."""
        xp, on_wall = self.device.xp, self._tree_walls == self.roots.walls.index(wall)
        if self.depth:
            ends = self.position == 0, self.position == (1 << self.level)[:, None] - 1
            on_wall &= xp.stack(ends, axis=2).reshape(self.cells, -1)
        found = xp.flatnonzero(on_wall)
        return (found // (2 * self.dim)).astype(np.int32), found % (2 * self.dim)

    @cached_property
    def _tree_walls(self) -> Array:
        return self.roots.face_walls(self.tree)

    @cached_property
    def birth_order(self) -> Array:
        """(cells,): which child of its parent each leaf is."""
        return self.device.xp.asarray(sum((self.position[:, a] & 1) << a for a in range(self.dim)))

    def balanced(self, wanted: Array) -> Array:
        """The least levels at or above `wanted` (cells,) that `adapted` can reach.

        A leaf moves by one level at most, a family merges only whole, and leaves that touch at
        a face, an edge or a corner end within one level of each other.
        """
        xp, points, level = self.device.xp, self.points, self.level
        wanted = xp.minimum(xp.maximum(wanted, xp.maximum(level - 1, 0)), level + 1).astype(
            np.int32
        )
        deepest, total = self.device.empty(len(points.starts) - 1, np.int32), None
        while total != (total := sum(self.comm.gather(int(wanted.sum())))):
            self.kernels.deepest_at_points(
                len(deepest), points.starts, points.members, wanted, deepest
            )
            agreed = self.point_halo.largest(deepest)
            self.kernels.raise_levels(
                self.cells, points.numbers, agreed, level, self.position, wanted
            )
        return wanted

    def offspring(self, levels: Array) -> Array:
        """(cells,): how many leaves each becomes at `levels`. The first child is the parent."""
        kept = (levels == self.level) | (self.birth_order == 0)
        return self.device.xp.where(levels > self.level, 2**self.dim, kept.astype(np.int64))

    def leaves_at(self, levels: Array, counts: Array | None = None) -> Leaves:
        """With each leaf moved to `levels`, which `balanced` gave."""
        xp, counts = self.device.xp, self.offspring(levels) if counts is None else counts
        ends = xp.cumsum(counts)
        index = xp.arange(int(ends[-1]))
        source = xp.searchsorted(ends, index, side="right")
        digits = self.device.asarray(lattice([2] * self.dim), np.int32)[
            index - (ends - counts)[source]
        ]
        change = (levels - self.level)[source][:, None]
        return (
            self.tree[source],
            levels[source],
            (self.position[source] << (change + 1) >> 1) + digits,
        )

    def adapted(self, levels: Array) -> "Forest":
        """For a single process, or where no leaf merges; else see `partition.shared_out`."""
        return Forest(self.roots, self.leaves_at(levels), self.comm)

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """The next multigrid level: every family merged that can be, and after that the roots."""
        if self.comm.size > 1 and self.total_cells <= max(GATHER_BELOW, 32 * self.comm.size):
            return self._gathered()
        if self.depth:
            return self._merged()
        if not (coarser := self.roots.coarsened(self.tree)):
            return self._gathered() if self.comm.size > 1 else None
        roots, parents, birth_order, spans = coarser
        groups = Groups.of(self.device.xp, parents)
        coarse = Forest(roots, roots.as_leaves(parents[groups.firsts]), self.comm)
        return Coarsening(
            coarse, Nesting.of(self.device.xp, coarse.cells, groups.numbers, birth_order, spans)
        )

    def _merged(self) -> Coarsening:
        xp, levels = self.device.xp, self.balanced(self.level - 1)
        merged = levels < self.level
        starts = (
            self.curve
            >> self.dim * (DEEPEST_LEVEL[self.dim] - levels)
            << self.dim * (DEEPEST_LEVEL[self.dim] - levels)
        )
        is_first = xp.concatenate([xp.ones(1, dtype=bool), starts[1:] != starts[:-1]]).astype(
            np.int64
        )
        coarse = Forest(self.roots, self.leaves_at(levels, is_first), self.comm)
        parents, lower = (
            (xp.cumsum(is_first) - 1).astype(np.int32),
            0.5 * (self.position & 1) * merged[:, None],
        )
        spans = xp.stack([lower, lower + 1 - 0.5 * merged[:, None]], axis=1)
        return Coarsening(
            coarse, Nesting.of(xp, coarse.cells, parents, self.birth_order * merged, spans)
        )

    def _gathered(self) -> Coarsening:
        device, xp = self.device, self.device.xp
        own = [
            device.to_host(table) for table in (self.curve, self.tree, self.level, self.position)
        ]
        curve, *tables = map(np.concatenate, zip(*self.comm.gather(own), strict=True))
        once = np.unique(curve, return_index=True)[1]
        tree, level, position = (device.asarray(table[once]) for table in tables)
        whole = Forest(self.roots, (tree, level, position))
        same = xp.searchsorted(whole.curve, self.curve).astype(np.int32)
        spans = device.zeros((self.cells, 2, self.dim))
        spans[:, 1] = 1
        return Coarsening(whole, Nesting.of(xp, whole.cells, same, 0 * same, spans), gathers=True)

    def unwrapped(self) -> "Forest":
        roots = self.roots.unwrapped()
        return (
            self
            if roots is self.roots
            else Forest(roots, (self.tree, self.level, self.position), self.comm)
        )

    def stored(self) -> dict[str, Any]:
        return {"roots": self.roots.stored(), "leaves": [self.tree, self.level, self.position]}
