"""The transfer of fields from one mesh to another, after adaptation or remeshing."""

from functools import cached_property

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.device.communicator import Routing
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.mesh.directory import route_by_hash
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.groups import Groups
from gpugeo.mesh.halo import OWNERS
from gpugeo.mesh.partition import PointQuery


def _region_keys(mesh: Forest, other: Forest) -> Array:
    """Return the curve key of each cell, or of the larger cell of `other` around it: (cells,)."""
    xp = mesh.device.xp
    trees, centres = mesh.cell_to_tree(xp.arange(mesh.cells), xp.full((mesh.cells, mesh.dim), 0.5))
    query = PointQuery(other, trees, centres)
    coarser_level = xp.minimum(mesh.level, query.from_owners(other.level[query.cells]))
    finer_bits = mesh.dim * (DEEPEST_LEVEL[mesh.dim] - coarser_level)
    return (mesh.curve >> finer_bits) << finer_bits


class _RegionSums:
    """Sums over the common regions of two forests on the same roots.

    A region is a cell of one mesh together with the cells of the other that it covers: a cell that
    was kept, split or merged. Its cells may lie on several ranks.
    """

    def __init__(self, old: Forest, new: Forest) -> None:
        self._device = new.device
        self._old_cells = old.cells
        xp = self._device.xp
        keys = xp.concatenate([_region_keys(old, new), _region_keys(new, old)])
        self._routing: Routing | None = None
        if new.comm.size > 1:
            self._routing = route_by_hash(new.comm, self._device.to_host(keys))
        regions = Groups.by_value(xp, self._send(keys))
        self._region_numbers = regions.numbers
        self._sums = GroupSums(self._device, regions.numbers, regions.count)

    def _send(self, values: Array) -> Array:
        """Send each cell's value to the rank that sums its region, and return those received."""
        if self._routing is None:
            return values
        return self._device.asarray(self._routing.forward(self._device.to_host(values)))

    def _send_back(self, answers: Array) -> Array:
        if self._routing is None:
            return answers
        return self._device.asarray(self._routing.back(self._device.to_host(answers)))

    def __call__(self, on_old: Array, on_new: Array) -> Array:
        """Return, for each new cell, the sum of the values on its region's old and new cells."""
        values = self._send(self._device.xp.concatenate([on_old, on_new]))
        sums = self._send_back(self._sums(values)[self._region_numbers])
        return sums[self._old_cells :]


class MeshTransfer:
    """The transfer from the Q2 space `old` to `new`, whose meshes may have different roots."""

    def __init__(self, old: Space, new: Space) -> None:
        self.old = old
        self.new = new
        self.device = new.device
        self._same_roots = old.mesh.roots is new.mesh.roots
        cells, ref_coords = new.mesh.slot_places(new.representatives)
        if self._same_roots:
            trees, tree_coords = new.mesh.cell_to_tree(cells, ref_coords)
        else:
            trees, tree_coords = old.mesh.roots.locate(new.mesh.place(cells, ref_coords))
        self._new_nodes = PointQuery(old.mesh, trees, tree_coords)
        self._centre_nodes = new.cell_nodes[:, 3**new.mesh.dim // 2]

    def interpolate(self, field: Array) -> Array:
        """Return a field of the old space at the nodes of the new one."""
        query = self._new_nodes
        values = query.from_owners(self.old.sample(field, query.cells, query.places))
        self.new.halo.combine(values, OWNERS)
        return values

    def cell_values(self, values: Array) -> Array:
        """Return `values` (old cells,) of the old cell at each new cell's centre: (new cells,)."""
        query = self._new_nodes
        return query.from_owners(values[query.cells])[self._centre_nodes]

    @cached_property
    def _region_sums(self) -> _RegionSums:
        return _RegionSums(self.old.mesh, self.new.mesh)

    def conserve(self, field: Array) -> Array:
        """Return a scalar field interpolated to the new space, and corrected to keep its mean.

        The correction goes to the nodes at the cells' centres, whose shape functions are bubbles,
        so boundary values are untouched. On the same roots the mean is kept in each merged or split
        cell, and in all cases over the whole domain. Constants stay constant.
        """
        old = self.old
        new = self.new
        centres = self._centre_nodes
        result = self.interpolate(field)
        old_values = old.values(field)
        bubble_fractions = new.node_fractions[centres]

        if self._same_roots:
            region_sums = self._region_sums
            old_volume = old.geometry.volume
            new_volume = new.geometry.volume
            old_zeros = 0 * old_volume
            new_zeros = 0 * new_volume
            old_integral = region_sums(old.cell_means(old_values) * old_volume, new_zeros)
            old_mean = old_integral / region_sums(old_volume, new_zeros)
            new_mean = new.cell_means(new.values(result))
            deficit = region_sums(old_zeros, (old_mean - new_mean) * new_volume)
            bubble_integral = region_sums(old_zeros, bubble_fractions * new.geometry.total_volume)
            result[centres] = result[centres] + deficit / bubble_integral

        mean_deficit = old.mean(old_values) - new.mean(new.values(result))
        correction = mean_deficit / self.device.total(bubble_fractions)
        result[centres] = result[centres] + np.float64(correction)
        return result
