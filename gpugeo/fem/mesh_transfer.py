"""Carrying fields from one mesh to another."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.mesh.directory import by_hash
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.halo import OWNERS
from gpugeo.mesh.numbering import Groups
from gpugeo.mesh.partition import PointQuery


def _regions(mesh: Forest, other: Forest) -> Array:
    """For each cell, the curve key of itself or of the larger cell of `other` that holds it."""
    xp = mesh.device.xp
    centres = PointQuery(
        other, *mesh.in_trees(xp.arange(mesh.cells), xp.full((mesh.cells, mesh.dim), 0.5))
    )
    shift = mesh.dim * (
        DEEPEST_LEVEL[mesh.dim]
        - xp.minimum(mesh.level, centres.from_owners(other.level[centres.cells]))
    )
    return mesh.curve >> shift << shift


class MeshTransfer:
    """From the Q2 space `old` to `new`, on another forest over the same roots or on other roots."""

    def __init__(self, old: Space, new: Space) -> None:
        self.old, self.new, self.device = old, new, new.device
        self._nested = old.mesh.roots is new.mesh.roots
        nodes = new.mesh.slot_places(new.holders)
        where = (
            new.mesh.in_trees(*nodes)
            if self._nested
            else old.mesh.roots.locate(new.mesh.place(*nodes))
        )
        self._nodes = PointQuery(old.mesh, *where)
        self._bubbles = new.cell_nodes[:, 3**new.mesh.dim // 2]

    def interpolate(self, field: Array) -> Array:
        values = self._nodes.from_owners(
            self.old.sample(field, self._nodes.cells, self._nodes.places)
        )
        self.new.halo.combine(values, OWNERS)
        return values

    def cell_values(self, values: Array) -> Array:
        """Data on cells, (cells,), by the old cell under each new one's centre."""
        return self._nodes.from_owners(values[self._nodes.cells])[self._bubbles]

    @cached_property
    def _over_regions(self) -> Callable[[Array, Array], Array]:
        """Sums values on old and on new cells over each region, and gives each new cell its own."""
        device, old, new, comm = self.device, self.old.mesh, self.new.mesh, self.new.mesh.comm
        keys = device.xp.concatenate([_regions(old, new), _regions(new, old)])
        routing = by_hash(comm, device.to_host(keys)) if comm.size > 1 else None

        def moved(values: Array, way: str) -> Array:
            return (
                device.asarray(getattr(routing, way)(device.to_host(values))) if routing else values
            )

        groups = Groups.of(device.xp, moved(keys, "forward"))
        sums = GroupSums(device, groups.numbers, len(groups.starts) - 1)

        def over_regions(on_old: Array, on_new: Array) -> Array:
            values = moved(device.xp.concatenate([on_old, on_new]), "forward")
            return moved(sums(values)[groups.numbers], "back")[old.cells :]

        return over_regions

    def conserve(self, field: Array) -> Array:
        """A scalar field interpolated, with its mean restored by the nodes at the cells' centres.

        On one set of roots the mean is kept in each merged or split cell; in all cases over the
        whole domain. Constants stay constant, and walls are not touched.
        """
        old, new, result = self.old, self.new, self.interpolate(field)
        before, shares = old.values(field), new.node_fractions[self._bubbles]
        if self._nested:
            summed, was, now = self._over_regions, old.geometry.volume, new.geometry.volume
            wanted = summed(old.cell_means(before) * was, 0 * now) / summed(was, 0 * now)
            lacking = summed(0 * was, (wanted - new.cell_means(new.values(result))) * now)
            result[self._bubbles] = result[self._bubbles] + lacking / summed(
                0 * was, shares * new.geometry.total_volume
            )
        rest = (old.mean(before) - new.mean(new.values(result))) / self.device.total(shares)
        result[self._bubbles] = result[self._bubbles] + np.float64(rest)
        return result
