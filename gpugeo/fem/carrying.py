"""Carrying fields from one mesh to another."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums


class Carrier:
    """From the Q2 space `old` to `new`, on another forest over the same roots or on other roots."""

    def __init__(self, old: Space, new: Space) -> None:
        self.old, self.new, self.device = old, new, new.device
        self._nested = old.mesh.roots is new.mesh.roots
        self._at_nodes = self._in_old(*new.mesh.slot_places(new.holders))
        self._bubbles = new.cell_nodes[:, 3**new.mesh.dim // 2]

    def _in_old(self, cells: Array, places: Array) -> tuple[Array, Array]:
        if self._nested:
            return self.old.mesh.find(*self.new.mesh.in_trees(cells, places))
        return self.old.mesh.locate(self.new.mesh.place(cells, places))

    def interpolate(self, field: Array) -> Array:
        return self.old.sample(field, *self._at_nodes)

    def cell_values(self, values: Array) -> Array:
        """Data on cells, (cells,), by the old cell under each new one's centre."""
        return values[self._at_nodes[0][self._bubbles]]

    @cached_property
    def _regions(self) -> tuple[Array, GroupSums, GroupSums]:
        """The larger of each old and new cell that overlap: each new cell's, and sums over them."""
        xp, old, new = self.device.xp, self.old.mesh.curve, self.new.mesh.curve
        shared = old[xp.searchsorted(old, new, side="right") - 1] == new
        starts = new[xp.flatnonzero(shared)]
        of_old, of_new = (xp.searchsorted(starts, curve, side="right") - 1 for curve in (old, new))
        return (
            of_new,
            GroupSums(self.device, of_old, len(starts)),
            GroupSums(self.device, of_new, len(starts)),
        )

    def conserve(self, field: Array) -> Array:
        """A scalar field interpolated, with its mean restored by the nodes at the cells' centres.

        On one set of roots the mean is kept in each merged or split cell; in all cases over the
        whole domain. Constants stay constant, and walls are not touched.
        """
        old, new, result = self.old, self.new, self.interpolate(field)
        before, shares = old.values(field), new.node_fractions[self._bubbles]
        if self._nested:
            region, sum_old, sum_new = self._regions
            wanted = sum_old(old.cell_means(before) * old.geometry.volume) / sum_old(
                old.geometry.volume
            )
            lacking = (wanted[region] - new.cell_means(new.values(result))) * new.geometry.volume
            raised = sum_new(lacking) / sum_new(shares * new.geometry.total_volume)
            result[self._bubbles] = result[self._bubbles] + raised[region]
        rest = (old.mean(before) - new.mean(new.values(result))) / self.device.total(shares)
        result[self._bubbles] = result[self._bubbles] + np.float64(rest)
        return result
