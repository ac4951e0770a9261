"""The multigrid hierarchy below a Q2 space, with prolongation and restriction between its levels.

The first level is Q1 on the same mesh. The others are Q1 on ever coarser meshes.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.assembled import Pattern
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.forest import Coarsening


class MultigridLevel:
    """A Q1 `space`, and its transfers to and from the space `fine` above it, which contains it.

    Without a `coarsening`, both lie on one mesh. All solvers on a mesh share its levels.
    """

    prolongation: SparseMatrix
    """The matrix P that interpolates from this level's nodes to the finer space's."""

    def __init__(self, fine: Space, space: Space, coarsening: Coarsening | None) -> None:
        self.space = space
        device = space.device
        xp = device.xp
        self._fine_comm = fine.mesh.comm
        self._is_replicated = coarsening is not None and coarsening.replicated

        cells, ref_coords = fine.mesh.slot_places(fine.representatives)
        if coarsening is not None:
            spans = coarsening.nesting.spans[cells]
            cells = coarsening.nesting.parents[cells]
            ref_coords = (1 - ref_coords) * spans[:, 0] + ref_coords * spans[:, 1]
        fine_nodes, coarse_nodes, weights = space.interpolation_entries(cells, ref_coords)
        self.prolongation = SparseMatrix(device, fine.nodes, fine_nodes, coarse_nodes, weights)

        # Restriction is summed over ranks, so only the owner of a fine node may contribute it.
        if fine.halo.shared is not None:
            owned = xp.flatnonzero(fine.halo.owned_part(xp.ones(fine.nodes))[fine_nodes])
            fine_nodes = fine_nodes[owned]
            coarse_nodes = coarse_nodes[owned]
            weights = weights[owned]
        self._restriction = SparseMatrix(device, space.nodes, coarse_nodes, fine_nodes, weights)

        coincident = xp.flatnonzero(weights == 1)
        self._injection_targets = coarse_nodes[coincident]
        self._injection_sources = fine_nodes[coincident]

    def _sum_over_ranks(self, partial: Array) -> None:
        """Complete, in place, a field to which each rank has added its own fine nodes."""
        if self._is_replicated:
            self._fine_comm.sum(partial)
        else:
            self.space.halo.combine(partial)

    def restrict(self, fine: Array, coarse: Array) -> None:
        """Compute coarse = P^T fine."""
        self._restriction.multiply(fine, coarse)
        self._sum_over_ranks(coarse)

    def inject(self, fine: Array) -> Array:
        """Return the values of `fine` (fine nodes, components) at this level's nodes."""
        coarse = self.space.device.zeros((self.space.nodes, fine.shape[1]))
        coarse[self._injection_targets] = fine[self._injection_sources]
        self._sum_over_ranks(coarse)
        return coarse

    @property
    def is_gathered_next(self) -> bool:
        """Whether the next level is this one replicated on every rank, and does its smoothing."""
        if self.space.mesh.comm.size == 1:
            return False
        return self.coarser is not None and self.coarser._is_replicated

    @cached_property
    def coarser(self) -> "MultigridLevel | None":
        """The next coarser level, or None if this is the coarsest."""
        coarsening = self.space.mesh.coarsening
        if coarsening is None:
            return None
        return MultigridLevel(self.space, Space(coarsening.mesh, degree=1), coarsening)

    @cached_property
    def pattern(self) -> Pattern:
        """The sparsity pattern of operators that are assembled on this level."""
        return Pattern(self.space)

    def coarsen_free_mask(self, fine_free: Array) -> Array:
        """Return the mask (nodes, components) of this level's free unknowns.

        An unknown is free if its prolongation changes none that `fine_free` fixes.
        """
        device = self.space.device
        fixed_weight = device.empty((self.space.nodes, fine_free.shape[1]), np.float32)
        self.restrict(device.asarray(~fine_free, np.float32), fixed_weight)
        return fixed_weight == 0


_FIRST_LEVELS: WeakKeyDictionary[Space, MultigridLevel] = WeakKeyDictionary()
"""The hierarchy below each Q2 space, which lives as long as the space does."""


def first_level(space: Space) -> MultigridLevel:
    """Return the level that is Q1 on the mesh of the Q2 `space`."""
    if space not in _FIRST_LEVELS:
        linear = Space(space.mesh, degree=1, quadratic=space)
        _FIRST_LEVELS[space] = MultigridLevel(space, linear, None)
    return _FIRST_LEVELS[space]


def levels_below(space: Space, max_coarsest_nodes: float) -> list[MultigridLevel]:
    """Return the levels below `space`, from fine to coarse.

    They end at the first that is whole on each rank and small enough, or else at the coarsest.
    """
    level = first_level(space)
    levels = [level]
    while level.space.nodes > max_coarsest_nodes or level.space.mesh.comm.size > 1:
        if level.coarser is None:
            break
        level = level.coarser
        levels.append(level)
    return levels
