"""The multigrid's spaces below a Q2 space, with prolongation and restriction between them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.assembled import Pattern
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.forest import Coarsening


class Level:
    """A Q1 space, and its transfers from and to the finer space above, which contains it.

    Without a `coarsening`, both lie on one mesh. All solvers on a mesh share its levels.
    """

    def __init__(self, fine: Space, space: Space, coarsening: Coarsening | None) -> None:
        self.space, device = space, space.device
        self._gatherer = fine.mesh.comm if coarsening and coarsening.gathers else None
        cells, places = fine.mesh.slot_places(fine.holders)
        if coarsening:
            spans = coarsening.nesting.spans[cells]
            cells, places = (
                coarsening.nesting.parents[cells],
                (1 - places) * spans[:, 0] + places * spans[:, 1],
            )
        rows, columns, weights = space.sampling_entries(cells, places)
        self.prolongation = SparseMatrix(device, fine.nodes, (rows, columns, weights))
        if fine.halo.shared is not None:
            owned = device.xp.flatnonzero(fine.halo.owned_part(device.xp.ones(fine.nodes))[rows])
            rows, columns, weights = rows[owned], columns[owned], weights[owned]
        self._restriction = SparseMatrix(device, space.nodes, (columns, rows, weights))
        same = device.xp.flatnonzero(weights == 1)
        self._twins = columns[same], rows[same]

    def _complete(self, partial: Array) -> None:
        self._gatherer.sum(partial) if self._gatherer else self.space.halo.combine(partial)

    def restrict(self, fine: Array, coarse: Array) -> None:
        """The transpose of `prolongation`."""
        self._restriction.multiply(fine, coarse)
        self._complete(coarse)

    def injected(self, fine: Array) -> Array:
        """A field (fine nodes, components) at the nodes of this level."""
        coarse = self.space.device.zeros((self.space.nodes, fine.shape[1]))
        coarse[self._twins[0]] = fine[self._twins[1]]
        self._complete(coarse)
        return coarse

    @property
    def is_gathered_next(self) -> bool:
        """Then the next level is this one again, and does its smoothing."""
        return self.space.mesh.comm.size > 1 and bool(self.coarser and self.coarser._gatherer)

    @cached_property
    def coarser(self) -> "Level | None":
        coarsening = self.space.mesh.coarsening
        if coarsening is None:
            return None
        return Level(self.space, Space(coarsening.mesh, degree=1), coarsening)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.space)

    def coarse_free(self, free: Array) -> Array:
        """Which values here are free, (nodes, components): those that move no fixed finer one."""
        touched = self.space.device.empty((self.space.nodes, free.shape[1]), np.float32)
        self.restrict(self.space.device.asarray(~free, np.float32), touched)
        return touched == 0


_FIRST_LEVELS: WeakKeyDictionary[Space, Level] = WeakKeyDictionary()


def first_level(space: Space) -> Level:
    """Q1 on the mesh of `space`."""
    if space not in _FIRST_LEVELS:
        _FIRST_LEVELS[space] = Level(space, Space(space.mesh, degree=1, quadratic=space), None)
    return _FIRST_LEVELS[space]


def levels_below(space: Space, nodes: float) -> list[Level]:
    """The first level and coarser ones, until one is whole on a rank and has at most `nodes`."""
    levels = [first_level(space)]
    while (
        (last := levels[-1]).space.nodes > nodes or last.space.mesh.comm.size > 1
    ) and last.coarser:
        levels.append(last.coarser)
    return levels
