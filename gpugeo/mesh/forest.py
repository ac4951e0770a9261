"""A forest of quadtrees or octrees, as flat arrays of its leaves."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.mesh.numbering import Groups, Numbering, number_nodes, slot_keys
from gpugeo.mesh.roots import Nesting, Roots, lattice, node_positions


@dataclass(frozen=True)
class Coarsening:
    mesh: "Forest"
    nesting: Nesting


class Forest:
    """Leaves in order of tree and then Morton code. Touching leaves differ by at most one level.

    `tree` and `level` are (cells,). `position` is (cells, dim), in cells of the leaf's own level.
    A forest is never changed. Without leaves given, each root is one.
    """

    def __init__(self, roots: Roots, leaves: tuple[Array, Array, Array] | None = None) -> None:
        self.roots, self.device, self.dim = roots, roots.device, roots.dim
        self.tree, self.level, self.position = leaves or (
            self.device.xp.arange(roots.trees, dtype=np.int32),
            self.device.zeros(roots.trees, np.int32),
            self.device.zeros((roots.trees, roots.dim), np.int32),
        )
        self.cells = len(self.tree)
        self.depth = int(self.level.max()) if leaves else 0

    @property
    def kernels(self) -> SimpleNamespace:
        return self.device.kernels("forest", DIM=self.dim, DEGREE=2)

    @cached_property
    def entities(self) -> tuple[Array, int]:
        return self.roots.entities()

    @cached_property
    def points(self) -> Groups:
        """The slots, cell * 3^dim + node, grouped by the point at which they lie."""
        if self.depth == 0:
            return Groups.of(self.device.xp, self.entities[0].ravel())
        return Groups.of(
            self.device.xp, slot_keys(self, self.device.xp.arange(self.cells * 3**self.dim))
        )

    @cached_property
    def numbering(self) -> Numbering:
        return number_nodes(self)

    @cached_property
    def scale(self) -> Array:
        """(cells,): a leaf's side over its tree's."""
        return 1.0 / (1 << self.level)

    def slot_places(self, slots: Array) -> tuple[Array, Array]:
        """The cells (n,) of slots, and their places (n, dim) in them."""
        positions = self.device.asarray(node_positions(self.dim, 2))
        return (slots // len(positions)).astype(np.int32), positions[slots % len(positions)]

    def in_trees(self, cells: Array, places: Array) -> tuple[Array, Array]:
        """Places in cells as places in their trees."""
        if self.depth == 0:
            return cells, places
        return self.tree[cells], (self.position[cells] + places) * self.scale[cells][:, None]

    def place(self, cells: Array, places: Array) -> Array:
        """The coordinates (n, dim) of `places` (n, dim), from 0 to 1, in `cells` (n,)."""
        return self.roots.place(*self.in_trees(cells, places))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The inverse of `place`."""
        return self.find(*self.roots.locate(points))

    def find(self, trees: Array, places: Array) -> tuple[Array, Array]:
        """The inverse of `in_trees`."""
        xp, side = self.device.xp, 1 << DEEPEST_LEVEL[self.dim]
        finest = xp.ascontiguousarray(xp.minimum(places * side, side - 1).astype(np.int32))
        keys = self._keys(
            trees, xp.full(len(trees), DEEPEST_LEVEL[self.dim], dtype=np.int32), finest
        )
        cells = (xp.searchsorted(self.curve, keys, side="right") - 1).astype(np.int32)
        return cells, places / self.scale[cells][:, None] - self.position[cells]

    def _keys(self, trees: Array, levels: Array, positions: Array) -> Array:
        keys = self.device.empty(len(trees), np.int64)
        self.kernels.curve_keys(len(trees), trees, levels, positions, keys)
        return keys

    @cached_property
    def curve(self) -> Array:
        """(cells,): where each leaf starts on the space-filling curve."""
        return self._keys(self.tree, self.level, self.position)

    def wall_faces(self, wall: str) -> tuple[Array, Array]:
        """The cells on a wall, and which of their faces, 2 axis + side, lies on it."""
        xp, number = self.device.xp, self.roots.walls.index(wall)
        on_wall = self._root_walls[self.tree] == number
        if self.depth:
            ends = self.position == 0, self.position == (1 << self.level)[:, None] - 1
            on_wall &= xp.stack(ends, axis=2).reshape(self.cells, -1)
        found = xp.flatnonzero(on_wall)
        return (found // (2 * self.dim)).astype(np.int32), found % (2 * self.dim)

    @cached_property
    def _root_walls(self) -> Array:
        return self.roots.face_walls()

    @cached_property
    def birth_order(self) -> Array:
        """(cells,): which child of its parent each leaf is."""
        return self.device.xp.asarray(sum((self.position[:, a] & 1) << a for a in range(self.dim)))

    @cached_property
    def families(self) -> Array:
        """(families, 2^dim): leaves that are all the children of one parent."""
        xp, size = self.device.xp, 2**self.dim
        last = xp.minimum(xp.arange(self.cells) + size - 1, self.cells - 1)
        whole = (self.birth_order == 0) & (self.birth_order[last] == size - 1)
        return xp.flatnonzero(whole & (self.level[last] == self.level))[:, None] + xp.arange(size)

    def balanced(self, wanted: Array) -> Array:
        """The least levels at or above `wanted` (cells,) that `adapted` can reach.

        A leaf moves by one level at most, a family merges only whole, and leaves that touch at
        a face, an edge or a corner end within one level of each other.
        """
        xp, points, level = self.device.xp, self.points, self.level
        wanted = xp.minimum(xp.maximum(wanted, level - 1), level + 1).astype(np.int32)
        deepest, total = self.device.empty(len(points.starts) - 1, np.int32), None
        while total != (total := int(wanted.sum())):
            merging = self.families[(wanted < level)[self.families].all(axis=1)]
            wanted = xp.maximum(wanted, level)
            wanted[merging] = level[merging] - 1
            self.kernels.deepest_at_points(
                len(deepest), points.starts, points.members, wanted, deepest
            )
            self.kernels.raise_levels(self.cells, points.numbers, deepest, wanted)
        return wanted

    def offspring(self, levels: Array) -> Array:
        """(cells,): how many leaves each becomes at `levels`. The first child is the parent."""
        kept = (levels == self.level) | (self.birth_order == 0)
        return self.device.xp.where(levels > self.level, 2**self.dim, kept.astype(np.int64))

    def adapted(self, levels: Array) -> "Forest":
        """The forest in which each leaf has moved to `levels`, which `balanced` gave."""
        xp, counts = self.device.xp, self.offspring(levels)
        ends = xp.cumsum(counts)
        index = xp.arange(int(ends[-1]))
        source = xp.searchsorted(ends, index, side="right")
        digits = self.device.asarray(lattice([2] * self.dim), np.int32)[
            index - (ends - counts)[source]
        ]
        change = (levels - self.level)[source][:, None]
        position = (self.position[source] << (change + 1) >> 1) + digits
        forest = Forest(self.roots, (self.tree[source], levels[source], position))
        vars(forest).update(entities=self.entities, _root_walls=self._root_walls)
        return forest

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """The next multigrid level: every family merged that can be, and after that the roots."""
        xp = self.device.xp
        if self.depth == 0:
            coarser = self.roots.coarsened()
            return Coarsening(Forest(coarser[0]), coarser[1]) if coarser else None
        levels = self.balanced(self.level - 1)
        coarse, merged = self.adapted(levels), levels < self.level
        parents = (xp.cumsum(self.offspring(levels)) - 1).astype(np.int32)
        lower = 0.5 * (self.position & 1) * merged[:, None]
        spans = xp.stack([lower, lower + 1 - 0.5 * merged[:, None]], axis=1)
        return Coarsening(
            coarse, Nesting.of(xp, coarse.cells, parents, self.birth_order * merged, spans)
        )

    def unwrapped(self) -> "Forest":
        roots = self.roots.unwrapped()
        return (
            self if roots is self.roots else Forest(roots, (self.tree, self.level, self.position))
        )

    def stored(self) -> dict[str, Any]:
        leaves = [self.tree, self.level, self.position] if self.depth else None
        return {"roots": self.roots.stored(), "leaves": leaves}
