"""Halo exchange: keeping the nodes that several MPI ranks share consistent.

A rank stores every node of its cells, and all ranks that share a node store the same value. The
lowest of them owns the node, and alone counts it in sums; on the others it is a ghost node.
Vectors are (nodes, components), flat or not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.device.communicator import Communicator
from gpugeo.mesh.directory import find_shared_keys

SUM = 0
"""The reduction that adds the ranks' values. `kernels/halo.cu` uses the same three codes."""
MAXIMUM = 1
"""The reduction that takes the largest of the ranks' values."""
OWNERS = 2
"""The reduction that takes the owner's value."""


class Halo:
    """The interface of a halo exchange, and its trivial form for a single process."""

    shared: Array | None = None
    """The nodes that other ranks store too, or None for a single process."""

    def zero_ghosts(self, vector: Array) -> None:
        """Zero the ghost nodes in place, so that a sum over ranks counts each value once."""

    def combine(
        self, vector: Array, reduction: int = SUM, overlap: Callable[[], None] | None = None
    ) -> None:
        """Set each shared node of `vector` to the `reduction` of the ranks' values there.

        `overlap` is work to do while the messages travel. It must leave shared nodes alone.
        """
        if overlap:
            overlap()

    def owned_part(self, vector: Array) -> Array:
        """Return `vector` with zeros at ghost nodes. The result may be `vector`: do not write."""
        return vector

    def largest(self, integers: Array) -> Array:
        """Return `integers` (nodes,) with the maximum over ranks at each shared node."""
        return integers

    def assign(self, field: Array, nodes: Array, values: Any) -> None:
        """Set field[nodes] = values, also on the ranks that share those nodes.

        `field` is (nodes,). Where ranks give different values, the largest is taken.
        """
        field[nodes] = values


class DistributedHalo(Halo):
    """The halo exchange between several ranks. `keys` (nodes,) identifies nodes across ranks."""

    def __init__(self, device: Device, comm: Communicator, keys: Array) -> None:
        self.device = device
        self.comm = comm
        self._node_count = len(keys)

        nodes, ranks = _exchange_list(comm, device.to_host(keys))
        neighbours, counts = np.unique(ranks, return_counts=True)
        self._neighbours = neighbours.tolist()
        self._message_ends = np.cumsum(counts).tolist()

        # Each shared node lists where its values lie in the receive buffer, with -1 for this
        # rank's own. The list is in order of rank, so that all ranks round a sum alike.
        shared = np.unique(nodes)
        term_nodes = np.concatenate([nodes, shared])
        term_ranks = np.concatenate([ranks, np.full(len(shared), comm.rank)])
        term_sources = np.concatenate([np.arange(len(nodes)), np.full(len(shared), -1)])
        order = np.lexsort((term_ranks, term_nodes))
        term_starts = np.append(np.searchsorted(term_nodes[order], shared), len(term_nodes))

        self._send_nodes = device.asarray(nodes, np.int32)
        self.shared = device.asarray(shared, np.int32)
        self._term_starts = device.asarray(term_starts, np.int32)
        self._term_sources = device.asarray(term_sources[order], np.int32)
        self._ghosts = device.asarray(np.unique(nodes[ranks < comm.rank]), np.int32)
        self._buffers: dict[tuple[Any, int], tuple[Array, Array]] = {}

    def zero_ghosts(self, vector: Array) -> None:
        components = vector.size // self._node_count
        kernels = self.device.kernels("halo", vector.dtype.type)
        kernels.clear_nodes(len(self._ghosts) * components, self._ghosts, components, vector)

    def combine(
        self, vector: Array, reduction: int = SUM, overlap: Callable[[], None] | None = None
    ) -> None:
        kernels = self.device.kernels("halo", vector.dtype.type)
        components = vector.size // self._node_count
        send, receive = self._message_buffers(vector.dtype, components)
        kernels.pack_shared(send.size, self._send_nodes, components, vector, send)
        ends = [end * components for end in self._message_ends]
        self.comm.start_exchange(self._neighbours, ends, send, receive)
        if overlap:
            overlap()
        self.comm.finish_exchange()
        kernels.combine_shared(
            (len(self._term_starts) - 1) * components,
            self.shared,
            self._term_starts,
            self._term_sources,
            components,
            reduction,
            receive,
            vector,
        )

    def _message_buffers(self, dtype: Any, components: int) -> tuple[Array, Array]:
        """Return the send and receive buffers, which are kept since an exchange can be recorded."""
        key = (dtype, components)
        if key not in self._buffers:
            size = len(self._send_nodes) * components
            self._buffers[key] = (self.device.empty(size, dtype), self.device.empty(size, dtype))
        return self._buffers[key]

    def owned_part(self, vector: Array) -> Array:
        owned = vector.copy()
        self.zero_ghosts(owned)
        return owned

    def largest(self, integers: Array) -> Array:
        values = integers.astype(np.float64)  # the kernels take only floating-point vectors
        self.combine(values, MAXIMUM)
        return values.astype(integers.dtype)

    def assign(self, field: Array, nodes: Array, values: Any) -> None:
        xp = self.device.xp
        assigned = xp.full(self._node_count, -np.inf)
        assigned[nodes] = values
        self.combine(assigned, MAXIMUM)
        field[...] = xp.where(assigned > -np.inf, assigned, field).astype(field.dtype)


def _exchange_list(comm: Communicator, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (nodes, ranks), with an entry for each value that is exchanged with another rank.

    Entries are sorted by rank and then by key, so both ends of a message agree on its order.
    """
    shared_keys, ranks = find_shared_keys(comm, keys)
    order = np.lexsort((shared_keys, ranks))
    nodes_by_key = np.argsort(keys)
    nodes = nodes_by_key[np.searchsorted(keys[nodes_by_key], shared_keys[order])]
    return nodes, ranks[order]


def build_halo(device: Device, comm: Communicator, node_keys: Callable[[], Array]) -> Halo:
    """Return the halo exchange for `comm`. A single process never calls `node_keys`."""
    if comm.size == 1:
        return Halo()
    return DistributedHalo(device, comm, node_keys())
