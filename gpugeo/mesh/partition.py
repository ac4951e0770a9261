"""Domain decomposition: each MPI rank gets an equal stretch of the space-filling curve."""

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.device.communicator import Communicator, Routing
from gpugeo.errors import InputError
from gpugeo.mesh.directory import ordinals
from gpugeo.mesh.forest import Forest, Leaves, curve_keys
from gpugeo.mesh.roots import Roots


def _partition_keys(roots: Roots, keys: Array) -> np.ndarray:
    """Return curve `keys` on the host, with each tree's number replaced by `Roots.curve_order`.

    Trees that are close in space then go to the same rank.
    """
    morton_bits = roots.dim * DEEPEST_LEVEL[roots.dim]
    morton_mask = (1 << morton_bits) - 1
    tree_order = roots.curve_order((keys >> morton_bits).astype(np.int32))
    return roots.device.to_host((tree_order << morton_bits) + (keys & morton_mask))


def partitioned_forest(roots: Roots, leaves: Leaves, comm: Communicator) -> Forest:
    """Return this rank's even share of the forest that consists of all ranks' `leaves`."""
    if comm.size == 1:
        return Forest(roots, leaves)
    indices, total = ordinals(comm, _partition_keys(roots, curve_keys(roots, *leaves)))
    if total < comm.size:
        raise InputError(
            f"the mesh has {total} cells for {comm.size} ranks. Use fewer ranks.", "mesh"
        )
    routing = comm.route(indices * comm.size // total)
    received = [routing.forward(roots.device.to_host(table)) for table in leaves]
    return sorted_forest(roots, received, comm)


def sorted_forest(roots: Roots, host_leaves: list[np.ndarray], comm: Communicator) -> Forest:
    """Return the forest of leaves given in any order, as trees, levels and positions."""
    tree, level, position = map(roots.device.asarray, host_leaves)
    order = roots.device.xp.argsort(curve_keys(roots, tree, level, position))
    return Forest(roots, (tree[order], level[order], position[order]), comm)


def root_forest(roots: Roots, comm: Communicator) -> Forest:
    """Return this rank's share of the unrefined forest, in which each root is one cell."""
    if comm.size == 1:
        return Forest(roots)
    first = roots.trees * comm.rank // comm.size
    end = roots.trees * (comm.rank + 1) // comm.size
    trees = roots.device.xp.arange(first, end, dtype=np.int32)
    return partitioned_forest(roots, roots.as_leaves(trees), comm)


class PointQuery:
    """Points that are sent to the ranks whose cells contain them, to be evaluated there.

    Each rank asks about the points at `ref_coords` (n, dim) in `trees` (n,). It receives in turn
    the points of all ranks that lie in its own part of `mesh`.
    """

    cells: Array
    """The cell of each point received: (m,)."""
    places: Array
    """The reference coordinates of each point received, in its cell: (m, dim)."""

    def __init__(self, mesh: Forest, trees: Array, ref_coords: Array) -> None:
        self._device = mesh.device
        self._routing: Routing | None = None
        if mesh.comm.size > 1:
            self._routing = mesh.comm.route(_owner_ranks(mesh, trees, ref_coords))
        self.cells, self.places = mesh.tree_to_cell(
            self.to_owners(trees), self.to_owners(ref_coords)
        )

    def to_owners(self, rows: Array) -> Array:
        """Send a row for each point asked about, and return a row for each point received."""
        if self._routing is None:
            return rows
        return self._device.asarray(self._routing.forward(self._device.to_host(rows)))

    def from_owners(self, answers: Array) -> Array:
        """Send back a row for each point received, and return a row for each point asked about."""
        if self._routing is None:
            return answers
        return self._device.asarray(self._routing.back(self._device.to_host(answers)))


def _owner_ranks(mesh: Forest, trees: Array, ref_coords: Array) -> np.ndarray:
    """Return the rank whose stretch of the curve contains each point: (n,), on the host."""
    rank_starts = mesh.comm.gather(int(_partition_keys(mesh.roots, mesh.curve).min()))
    keys = _partition_keys(mesh.roots, mesh.point_keys(trees, ref_coords))
    return np.searchsorted(rank_starts, keys, side="right") - 1
