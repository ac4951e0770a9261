"""Holding a nodal field within bounds, without changing its integral."""

from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums

SWEEPS = 3


class Limiter:
    """What a node has in excess goes to the nodes of its cells that have room for it.

    So a ripple's crest fills its own trough. What finds no room nearby goes to all the nodes that
    lie between the bounds.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.device = space, space.device

    @cached_property
    def _sums(self) -> GroupSums:
        return GroupSums(self.device, self.space.cell_nodes.ravel(), self.space.nodes)

    def _to_nodes(self, values: Array) -> Array:
        """The sum of `values` (cells,) over each node's cells."""
        total = self._sums(values[:, None] + self.device.zeros(self.space.cell_nodes.shape))
        self.space.halo.combine(total)
        return total

    @cached_property
    def _valence(self) -> Array:
        return self._to_nodes(self.device.xp.ones(self.space.mesh.cells))

    def _capped(self, field: Array, bound: float, free: Array) -> Array:
        """With the excess over `bound` moved to nearby nodes as far as it can be."""
        xp, nodes = self.device.xp, self.space.cell_nodes
        shares = self.space.node_fractions * free / self._valence
        for _ in range(SWEEPS):
            over, under = (
                xp.maximum(field - bound, 0.0) * free,
                xp.maximum(bound - field, 0.0) * free,
            )
            excess, room = ((amount * shares)[nodes].sum(axis=1) for amount in (over, under))
            moved = xp.minimum(excess, room)
            taken, given = (self._to_nodes(moved / (a + 1e-300)) for a in (excess, room))
            field = field + (under * given - over * taken) / self._valence
        return field

    def __call__(
        self, field: Array, low: float, high: float, free: Array, mean: float | None = None
    ) -> Array:
        """(nodes,). Only `free` nodes change. The result has the field's own mean, or `mean`."""
        xp, total, weights = self.device.xp, self.device.total, self.space.node_shares
        least, most = self.device.extremes(field)
        if low <= least and most <= high and mean is None:
            return field
        mean = total(field * weights) if mean is None else mean
        field = self._capped(field, high, free) if most > high else field
        field = -self._capped(-field, -low, free) if least < low else field
        field = xp.where(free, xp.minimum(xp.maximum(field, low), high), field)
        between = (field - low) * (high - field) * free / (high - low or 1.0)
        share = (mean - total(field * weights)) / (total(between * weights) or 1e300)
        return field + min(max(share, -1.0), 1.0) * between


def bounded_values(space: Space, field: Array) -> Array:
    """A field in [0, 1] at the quadrature points, drawn towards each cell's mean to stay there."""
    xp, values = space.device.xp, space.values(field)
    mean = xp.minimum(xp.maximum(space.cell_means(values), 0.0), 1.0)[:, None]
    above, below = (
        xp.maximum(v.max(axis=1)[:, None], 1e-300) for v in (values - mean, mean - values)
    )
    kept = xp.minimum(xp.minimum((1 - mean) / above, mean / below), 1.0)
    return xp.minimum(xp.maximum(mean + kept * (values - mean), 0.0), 1.0)
