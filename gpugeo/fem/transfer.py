"""The multigrid's spaces below a Q2 space, with prolongation and restriction between them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.assembled import Pattern
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.roots import Nesting


class Level:
    """A Q1 space, and its transfers from and to the finer space above, which contains it.

    Without a `nesting`, both lie on one mesh. All solvers on a mesh share its levels.
    """

    def __init__(self, fine: Space, space: Space, nesting: Nesting | None) -> None:
        self.space, device = space, space.device
        cells, places = fine.mesh.slot_places(fine.holders)
        if nesting:
            spans = nesting.spans[cells]
            cells, places = (
                nesting.parents[cells],
                (1 - places) * spans[:, 0] + places * spans[:, 1],
            )
        rows, columns, weights = space.sampling_entries(cells, places)
        self.prolongation = SparseMatrix(device, fine.nodes, (rows, columns, weights))
        self.restriction = SparseMatrix(device, space.nodes, (columns, rows, weights))
        same = device.xp.flatnonzero(weights == 1)
        self.twins = device.empty(space.nodes, np.int32)
        """(nodes,): the node of the finer space that lies at each of these"""
        self.twins[columns[same]] = rows[same].astype(np.int32)

    @cached_property
    def coarser(self) -> "Level | None":
        coarsening = self.space.mesh.coarsening
        if coarsening is None:
            return None
        return Level(self.space, Space(coarsening.mesh, degree=1), coarsening.nesting)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.space)

    def coarse_free(self, free: Array) -> Array:
        """Which values here are free, (nodes, components): those that move no fixed finer one."""
        touched = self.space.device.empty((self.space.nodes, free.shape[1]))
        self.restriction.multiply(self.space.device.asarray(~free, np.float64), touched)
        return touched == 0


_FIRST_LEVELS: WeakKeyDictionary[Space, Level] = WeakKeyDictionary()


def levels_below(space: Space, nodes: float) -> list[Level]:
    """Q1 on the mesh of `space`, then coarser, to the first with at most `nodes`, or the last."""
    if space not in _FIRST_LEVELS:
        _FIRST_LEVELS[space] = Level(space, Space(space.mesh, degree=1, quadratic=space), None)
    levels = [_FIRST_LEVELS[space]]
    while levels[-1].space.nodes > nodes and levels[-1].coarser:
        levels.append(levels[-1].coarser)
    return levels
