"""Sharing a forest's leaves among ranks, in equal stretches of its space-filling curve."""

from collections.abc import Callable

import numpy as np

from gpugeo.config.names import DEEPEST_LEVEL
from gpugeo.device import Array
from gpugeo.device.communicator import Communicator
from gpugeo.errors import InputError
from gpugeo.mesh.directory import ordinals
from gpugeo.mesh.forest import Forest, Leaves, curve_keys
from gpugeo.mesh.roots import Roots


def _order_keys(roots: Roots, curve: Array) -> np.ndarray:
    """Keys within trees, with the trees themselves put in the order of the roots' own curve."""
    bits = roots.dim * DEEPEST_LEVEL[roots.dim]
    return roots.device.to_host(
        (roots.curve_order((curve >> bits).astype(np.int32)) << bits) + (curve & (1 << bits) - 1)
    )


def partitioned_forest(roots: Roots, leaves: Leaves, comm: Communicator) -> Forest:
    """The forest of all ranks' `leaves`, of which this rank gets its even share."""
    if comm.size == 1:
        return Forest(roots, leaves)
    device = roots.device
    places, total = ordinals(comm, _order_keys(roots, curve_keys(roots, *leaves)))
    if total < comm.size:
        raise InputError(
            f"the mesh has {total} cells for {comm.size} ranks. Use fewer ranks.", "mesh"
        )
    routing = comm.route(places * comm.size // total)
    return in_order(roots, [routing.forward(device.to_host(table)) for table in leaves], comm)


def in_order(roots: Roots, tables: list[np.ndarray], comm: Communicator) -> Forest:
    """From leaves on the host, in any order."""
    tree, level, position = map(roots.device.asarray, tables)
    order = roots.device.xp.argsort(curve_keys(roots, tree, level, position))
    return Forest(roots, (tree[order], level[order], position[order]), comm)


def root_forest(roots: Roots, comm: Communicator) -> Forest:
    """Each root a leaf."""
    if comm.size == 1:
        return Forest(roots)
    first, end = (roots.trees * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return partitioned_forest(
        roots, roots.as_leaves(roots.device.xp.arange(first, end, dtype=np.int32)), comm
    )


class PointQuery:
    """Places in trees, taken to the ranks that hold them. There they are `places` in `cells`."""

    def __init__(self, mesh: Forest, trees: Array, places: Array) -> None:
        self._back: Callable[[Array], Array] = lambda answers: answers
        self._forward: Callable[[Array], Array] = self._back
        if mesh.comm.size > 1:
            device, roots = mesh.device, mesh.roots
            starts = mesh.comm.gather(int(_order_keys(roots, mesh.curve).min()))
            routing = mesh.comm.route(
                np.searchsorted(
                    starts, _order_keys(roots, mesh.point_keys(trees, places)), side="right"
                )
                - 1
            )
            self._forward = lambda rows: device.asarray(routing.forward(device.to_host(rows)))
            self._back = lambda answers: device.asarray(routing.back(device.to_host(answers)))
        self.cells, self.places = mesh.find(self.to_owners(trees), self.to_owners(places))

    def to_owners(self, rows: Array) -> Array:
        """Rows for the places that this rank asked about, as rows for `cells`."""
        return self._forward(rows)

    def from_owners(self, answers: Array) -> Array:
        """Rows for `cells`, as rows for the places that this rank asked about."""
        return self._back(answers)
