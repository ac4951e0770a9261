"""A forest of quadtrees or octrees, stored as flat arrays of its leaves.

The leaves are the cells of the mesh. They are sorted along a space-filling curve: by tree, and
within a tree by Morton code. `kernels/forest.cu` has the kernels.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.device.communicator import PARTS_WITHOUT_PEER, Communicator
from gpugeo.mesh.groups import Groups
from gpugeo.mesh.halo import Halo, build_halo
from gpugeo.mesh.numbering import Numbering, number_nodes, slot_keys
from gpugeo.mesh.roots import Nesting, Roots, lattice, node_positions

Leaves = tuple[Array, Array, Array]
"""The trees (n,), levels (n,) and positions (n, dim) of leaves, as `Forest` describes them."""

REPLICATE_BELOW_CELLS = 1500
"""A multigrid level of so few cells is not worth its messages: each rank takes all of it."""

REPLICATE_BELOW_CELLS_PER_RANK = 32
"""A larger level is replicated too if it has no more than this many cells for each rank."""


@dataclass(frozen=True)
class Coarsening:
    """The next coarser mesh of a multigrid hierarchy, and how the finer mesh's cells lie in it."""

    mesh: "Forest"
    nesting: Nesting
    replicated: bool = False
    """Whether `mesh` has the finer mesh's own cells, but all of them on every rank."""


def curve_keys(roots: Roots, trees: Array, levels: Array, positions: Array) -> Array:
    """Return where each leaf starts on the space-filling curve, as 64-bit keys (n,).

    The high bits are the tree, and the low bits the Morton code at the deepest level.
    """
    keys = roots.device.empty(len(trees), np.int64)
    kernels = roots.device.kernels("forest", DIM=roots.dim, DEGREE=2)
    kernels.curve_keys(len(trees), trees, levels, positions, keys)
    return keys


class Forest:
    """This rank's part of the mesh. Without `leaves`, each root is one cell.

    A forest is immutable and 2:1 balanced: touching leaves differ by at most one level. On coarse
    multigrid levels, a leaf whose children lay on several ranks is stored by each of them.
    """

    tree: Array
    """The tree of each leaf: (cells,)."""
    level: Array
    """The refinement level of each leaf, 0 for a root: (cells,)."""
    position: Array
    """Each leaf's integer position in its tree, counted in cells of its level: (cells, dim)."""
    depth: int
    """The deepest level on any rank."""

    def __init__(
        self, roots: Roots, leaves: Leaves | None = None, comm: Communicator = PARTS_WITHOUT_PEER
    ) -> None:
        self.roots = roots
        self.device = roots.device
        self.dim = roots.dim
        self.comm = comm
        if leaves is None:
            leaves = roots.as_leaves(self.device.xp.arange(roots.trees, dtype=np.int32))
            local_depth = 0
        else:
            local_depth = int(leaves[1].max())
        self.tree, self.level, self.position = leaves
        self.cells = len(self.tree)
        depths, counts = zip(*comm.gather((local_depth, self.cells)), strict=True)
        self.depth = max(depths)
        self.total_cells = sum(counts)

    @property
    def kernels(self) -> SimpleNamespace:
        return self.device.kernels("forest", DIM=self.dim, DEGREE=2)

    @cached_property
    def entities(self) -> Array:
        """The numbers of the vertices, edges, faces and interior of each leaf's tree.

        The shape is (cells, 3^dim).
        """
        return self.roots.entities(self.tree)

    @cached_property
    def points(self) -> Groups:
        """The element nodes, grouped by the point at which they lie."""
        xp = self.device.xp
        if self.depth == 0:
            return Groups.by_value(xp, self.entities.ravel())
        return Groups.by_value(xp, slot_keys(self, xp.arange(self.cells * 3**self.dim)))

    @cached_property
    def point_halo(self) -> Halo:
        """The halo exchange for data with one value for each group of `points`."""
        return build_halo(self.device, self.comm, lambda: slot_keys(self, self.points.firsts))

    @cached_property
    def numbering(self) -> Numbering:
        """The numbering of the Q2 nodes on this rank."""
        return number_nodes(self)

    @cached_property
    def scale(self) -> Array:
        """The side of each leaf over that of its tree, 2^-level: (cells,)."""
        return 1.0 / (1 << self.level)

    @cached_property
    def curve(self) -> Array:
        """The ascending keys of the leaves on the space-filling curve: (cells,)."""
        return curve_keys(self.roots, self.tree, self.level, self.position)

    @cached_property
    def child_index(self) -> Array:
        """Which child of its parent each leaf is, with one bit an axis: (cells,)."""
        bits = ((self.position[:, axis] & 1) << axis for axis in range(self.dim))
        return self.device.xp.asarray(sum(bits))

    def slot_places(self, element_nodes: Array) -> tuple[Array, Array]:
        """Return the cells (n,) of `element_nodes` (n,), and their reference coordinates (n, dim).

        A negative entry, ~index, stands for the corresponding node of the cell's parent. Such
        entries arise only on several ranks, and may lie outside the cell.
        """
        xp = self.device.xp
        reference_nodes = self.device.asarray(node_positions(self.dim, 2))
        indices = xp.maximum(element_nodes, ~element_nodes)
        cells = (indices // len(reference_nodes)).astype(np.int32)
        ref_coords = reference_nodes[indices % len(reference_nodes)]
        if self.comm.size > 1:
            of_parent = 2 * ref_coords - (self.position[cells] & 1)
            ref_coords = xp.where(element_nodes[:, None] < 0, of_parent, ref_coords)
        return cells, ref_coords

    def cell_to_tree(self, cells: Array, ref_coords: Array) -> tuple[Array, Array]:
        """Convert reference coordinates (n, dim) in `cells` to trees and coordinates in them."""
        if self.depth:
            ref_coords = (self.position[cells] + ref_coords) * self.scale[cells][:, None]
        return self.tree[cells], ref_coords

    def tree_to_cell(self, trees: Array, ref_coords: Array) -> tuple[Array, Array]:
        """Convert reference coordinates (n, dim) in `trees` to cells and coordinates in them.

        The points must lie in this rank's cells.
        """
        xp = self.device.xp
        following = xp.searchsorted(self.curve, self.point_keys(trees, ref_coords), side="right")
        cells = (following - 1).astype(np.int32)
        return cells, ref_coords / self.scale[cells][:, None] - self.position[cells]

    def place(self, cells: Array, ref_coords: Array) -> Array:
        """Return the physical coordinates (n, dim) of `ref_coords` (n, dim) in `cells` (n,)."""
        return self.roots.place(*self.cell_to_tree(cells, ref_coords))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the cells and reference coordinates of `points` (n, dim) in this rank's part."""
        return self.tree_to_cell(*self.roots.locate(points))

    def point_keys(self, trees: Array, ref_coords: Array) -> Array:
        """Return the curve keys (n,) of the points at `ref_coords` (n, dim) in `trees` (n,)."""
        xp = self.device.xp
        deepest = DEEPEST_LEVEL[self.dim]
        positions = xp.minimum(ref_coords * 2**deepest, 2**deepest - 1).astype(np.int32)
        positions = xp.ascontiguousarray(positions)
        levels = xp.full(len(trees), deepest, dtype=np.int32)
        return curve_keys(self.roots, trees, levels, positions)

    def wall_faces(self, wall: str) -> tuple[Array, Array]:
        """Return the cell, and the face's number in it, of each face on `wall`: both (faces,)."""
        xp = self.device.xp
        on_wall = self._tree_face_walls == self.roots.walls.index(wall)
        if self.depth:
            at_lower_side = self.position == 0
            at_upper_side = self.position == (1 << self.level)[:, None] - 1
            on_wall &= xp.stack([at_lower_side, at_upper_side], axis=2).reshape(self.cells, -1)
        faces = xp.flatnonzero(on_wall)
        faces_per_cell = 2 * self.dim
        return (faces // faces_per_cell).astype(np.int32), faces % faces_per_cell

    @cached_property
    def _tree_face_walls(self) -> Array:
        return self.roots.face_walls(self.tree)

    def balanced_levels(self, wanted: Array) -> Array:
        """Return the 2:1 balanced levels (cells,) that adaptation can reach, given those `wanted`.

        A leaf moves by one level at most, and siblings merge only all together. Levels are then
        raised until leaves that touch at a face, an edge or a corner differ by at most one.
        """
        xp = self.device.xp
        points = self.points
        levels = xp.maximum(wanted, xp.maximum(self.level - 1, 0))
        levels = xp.minimum(levels, self.level + 1).astype(np.int32)
        deepest_here = self.device.empty(points.count, np.int32)
        previous_sum = None
        while True:
            # Levels only rise, so an unchanged sum means that none has changed.
            level_sum = sum(self.comm.gather(int(levels.sum())))
            if level_sum == previous_sum:
                return levels
            previous_sum = level_sum
            self.kernels.deepest_at_points(
                points.count, points.starts, points.members, levels, deepest_here
            )
            deepest = self.point_halo.largest(deepest_here)
            self.kernels.raise_levels(
                self.cells, points.numbers, deepest, self.level, self.position, levels
            )

    def offspring(self, levels: Array) -> Array:
        """Return how many leaves replace each leaf when it moves to `levels`: (cells,).

        A refined leaf gives 2^dim. Of siblings that merge, the first gives 1 and the others 0.
        """
        survives = (levels == self.level) | (self.child_index == 0)
        return self.device.xp.where(levels > self.level, 2**self.dim, survives.astype(np.int64))

    def leaves_at(self, levels: Array, counts: Array | None = None) -> Leaves:
        """Return the leaves after each has moved to its entry of the balanced `levels` (cells,).

        `counts` (cells,) is the number of new leaves from each old one, by default `offspring`.
        """
        xp = self.device.xp
        if counts is None:
            counts = self.offspring(levels)
        ends = xp.cumsum(counts)
        new_leaf = xp.arange(int(ends[-1]))
        old_leaf = xp.searchsorted(ends, new_leaf, side="right")
        child_offsets = self.device.asarray(lattice([2] * self.dim), np.int32)
        offsets = child_offsets[new_leaf - (ends - counts)[old_leaf]]
        change = (levels - self.level)[old_leaf][:, None]
        # The two shifts multiply by 2^change without a negative shift where leaves merge.
        positions = ((self.position[old_leaf] << (change + 1)) >> 1) + offsets
        return self.tree[old_leaf], levels[old_leaf], positions

    def adapted(self, levels: Array) -> "Forest":
        """Return the forest with each leaf moved to the balanced `levels`, on the same rank.

        This suits a single process, or pure refinement. Otherwise pass `leaves_at(levels)` to
        `partition.partitioned_forest`.
        """
        return Forest(self.roots, self.leaves_at(levels), self.comm)

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """The next coarser multigrid level, or None if this is the coarsest.

        Siblings merge until only roots are left, and then the coarse mesh itself is coarsened.
        A distributed level that is small, or can be coarsened no further, is replicated instead.
        """
        is_distributed = self.comm.size > 1
        small = max(REPLICATE_BELOW_CELLS, REPLICATE_BELOW_CELLS_PER_RANK * self.comm.size)
        if is_distributed and self.total_cells <= small:
            return self._replicate()
        if self.depth:
            return self._merge_siblings()
        coarser = self.roots.coarsen(self.tree)
        if coarser is None:
            return self._replicate() if is_distributed else None
        xp = self.device.xp
        siblings = Groups.by_value(xp, coarser.parents)
        leaves = coarser.roots.as_leaves(coarser.parents[siblings.firsts])
        coarse = Forest(coarser.roots, leaves, self.comm)
        nesting = Nesting.from_parents(
            xp, coarse.cells, siblings.numbers, coarser.child_index, coarser.spans
        )
        return Coarsening(coarse, nesting)

    def _merge_siblings(self) -> Coarsening:
        """Return the coarsening that merges all siblings that the 2:1 balance allows."""
        xp = self.device.xp
        levels = self.balanced_levels(self.level - 1)
        merges = levels < self.level

        # Siblings may lie on several ranks. Each rank's first one yields the parent there.
        finer_bits = self.dim * (DEEPEST_LEVEL[self.dim] - levels)
        parent_keys = (self.curve >> finer_bits) << finer_bits
        is_first = xp.concatenate([xp.ones(1, dtype=bool), parent_keys[1:] != parent_keys[:-1]])
        counts = is_first.astype(np.int64)
        coarse = Forest(self.roots, self.leaves_at(levels, counts), self.comm)

        parents = (xp.cumsum(counts) - 1).astype(np.int32)
        lower = 0.5 * (self.position & 1) * merges[:, None]
        spans = xp.stack([lower, lower + 1 - 0.5 * merges[:, None]], axis=1)
        nesting = Nesting.from_parents(xp, coarse.cells, parents, self.child_index * merges, spans)
        return Coarsening(coarse, nesting)

    def _replicate(self) -> Coarsening:
        """Return the level that has the cells of all ranks on every rank."""
        device = self.device
        xp = device.xp
        local = [
            device.to_host(table) for table in (self.curve, self.tree, self.level, self.position)
        ]
        keys, *tables = map(np.concatenate, zip(*self.comm.gather(local), strict=True))
        _, distinct = np.unique(keys, return_index=True)
        tree, level, position = (device.asarray(table[distinct]) for table in tables)
        whole = Forest(self.roots, (tree, level, position))

        # Each cell is the only child of its own copy, and fills it.
        copies = xp.searchsorted(whole.curve, self.curve).astype(np.int32)
        spans = device.zeros((self.cells, 2, self.dim))
        spans[:, 1] = 1
        nesting = Nesting.from_parents(xp, whole.cells, copies, 0 * copies, spans)
        return Coarsening(whole, nesting, replicated=True)

    def unwrapped(self) -> "Forest":
        """Return the forest with its periodic boundaries cut open, for output."""
        roots = self.roots.unwrapped()
        if roots is self.roots:
            return self
        return Forest(roots, (self.tree, self.level, self.position), self.comm)

    def checkpoint_data(self) -> dict[str, Any]:
        """Return the data that a checkpoint holds, which `building.restore_mesh` reads."""
        return {
            "roots": self.roots.checkpoint_data(),
            "leaves": [self.tree, self.level, self.position],
        }
