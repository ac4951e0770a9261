"""A conservative limiter, which holds a nodal field within bounds and keeps its integral."""

from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums

SWEEPS = 3
"""Each sweep moves an excess one cell further, and a ripple is about a cell long."""
MOST_CORRECTIONS = 4
"""Of the mean. One is enough unless nearly all nodes lie at the bounds, as at a new front."""


class Limiter:
    """Moves what a node has in excess to the nodes of its cells that have room for it.

    So a ripple's crest fills its own trough. What finds no room nearby goes to all the nodes that
    lie between the bounds.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.device = space.device

    @cached_property
    def _sum_by_node(self) -> GroupSums:
        return GroupSums(self.device, self.space.cell_nodes.ravel(), self.space.nodes)

    def _sum_over_cells(self, values: Array) -> Array:
        """Return the sum of `values` (cells,) over each node's cells: (nodes,)."""
        total = self._sum_by_node(values[:, None] + self.device.zeros(self.space.cell_nodes.shape))
        self.space.halo.combine(total)
        return total

    @cached_property
    def _valence(self) -> Array:
        """The number of cells at each node."""
        return self._sum_over_cells(self.device.xp.ones(self.space.mesh.cells))

    def _spread_excess(self, field: Array, bound: float, is_free: Array) -> Array:
        """Return `field` with its excess over `bound` moved to nearby nodes that have room."""
        xp = self.device.xp
        cell_nodes = self.space.cell_nodes
        weights = self.space.node_fractions * is_free / self._valence
        for _ in range(SWEEPS):
            over = xp.maximum(field - bound, 0.0) * is_free
            under = xp.maximum(bound - field, 0.0) * is_free
            excess = (over * weights)[cell_nodes].sum(axis=1)
            room = (under * weights)[cell_nodes].sum(axis=1)
            moved = xp.minimum(excess, room)
            taken = self._sum_over_cells(moved / (excess + 1e-300))
            given = self._sum_over_cells(moved / (room + 1e-300))
            field = field + (under * given - over * taken) / self._valence
        return field

    def __call__(
        self, field: Array, low: float, high: float, is_free: Array, mean: float | None = None
    ) -> Array:
        """Return `field` (nodes,) within [low, high], with its own volume mean or else `mean`.

        Only the nodes that are free change.
        """
        xp = self.device.xp
        total = self.device.total
        weights = self.space.node_shares
        least, largest = self.device.extremes(field)
        if low <= least and largest <= high and mean is None:
            return field
        if mean is None:
            mean = total(field * weights)
        if largest > high:
            field = self._spread_excess(field, high, is_free)
        if least < low:
            field = -self._spread_excess(-field, -low, is_free)
        field = xp.where(is_free, xp.minimum(xp.maximum(field, low), high), field)
        for _ in range(MOST_CORRECTIONS):
            # This shape vanishes at both bounds, so adding up to one of it cannot cross them.
            correction = (field - low) * (high - field) * is_free / (high - low or 1.0)
            amount = (mean - total(field * weights)) / (total(correction * weights) or 1e300)
            field = field + min(max(amount, -1.0), 1.0) * correction
            if abs(amount) <= 1:
                break
        return field


def bounded_values(space: Space, field: Array) -> Array:
    """Return a nodal field within [0, 1] at the quadrature points: (cells, points).

    In each cell the values are drawn towards their mean, just enough to stay within the range.
    """
    xp = space.device.xp
    values = space.values(field)
    mean = xp.minimum(xp.maximum(space.cell_means(values), 0.0), 1.0)[:, None]
    above = xp.maximum((values - mean).max(axis=1)[:, None], 1e-300)
    below = xp.maximum((mean - values).max(axis=1)[:, None], 1e-300)
    kept = xp.minimum(xp.minimum((1 - mean) / above, mean / below), 1.0)
    return xp.minimum(xp.maximum(mean + kept * (values - mean), 0.0), 1.0)
