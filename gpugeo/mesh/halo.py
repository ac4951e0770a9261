"""The nodes that a rank shares with others.

Every rank holds each node that its cells name, and sharers hold the same value. The lowest of them
owns the node, and alone counts it in sums. Vectors are (nodes, width), flat or not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.device.communicator import Communicator
from gpugeo.mesh.directory import sharers

SUM, LARGEST, OWNERS = range(3)
"""As in `kernels/halo.cu`"""


class Halo:
    """That of a single process, which shares nothing."""

    shared: Array | None = None

    def zero_ghosts(self, vector: Array) -> None:
        """Zero what others own, so that a sum over ranks counts each value once."""

    def combine(
        self, vector: Array, how: int = SUM, meanwhile: Callable[[], None] | None = None
    ) -> None:
        """Give shared nodes the sum, the largest or the owner's of the ranks' values."""
        if meanwhile:
            meanwhile()

    def owned_part(self, vector: Array) -> Array:
        """Read only."""
        return vector

    def largest(self, numbers: Array) -> Array:
        """For whole numbers."""
        return numbers

    def assign(self, field: Array, nodes: Array, values: Any) -> None:
        """field[nodes] = values, also on the ranks that share those nodes. field: (nodes,)"""
        field[nodes] = values


class SharedHalo(Halo):
    def __init__(self, device: Device, comm: Communicator, keys: Array) -> None:
        """keys: (nodes,), equal across ranks where nodes are the same"""
        self.device, self.comm, own = device, comm, device.to_host(keys)
        self._count, (common, ranks) = len(own), sharers(comm, own)
        order, by_key = np.lexsort((common, ranks)), np.argsort(own)
        nodes, ranks = by_key[np.searchsorted(own[by_key], common[order])], ranks[order]
        neighbours, counts = np.unique(ranks, return_counts=True)
        self._neighbours, self._ends = neighbours.tolist(), np.cumsum(counts).tolist()

        shared = np.unique(nodes)
        listed = np.concatenate([nodes, shared])
        order = np.lexsort((np.concatenate([ranks, np.full(len(shared), comm.rank)]), listed))
        sources = np.concatenate([np.arange(len(nodes)), np.full(len(shared), -1)])[order]
        starts = np.append(np.searchsorted(listed[order], shared), len(listed))
        tables = nodes, shared, starts, sources, np.unique(nodes[ranks < comm.rank])
        self._sent, self.shared, self._starts, self._sources, self._foreign = (
            device.asarray(t, np.int32) for t in tables
        )
        self._boxes: dict[Any, tuple[Array, Array]] = {}

    def zero_ghosts(self, vector: Array) -> None:
        width = vector.size // self._count
        self.device.kernels("halo", vector.dtype.type).clear_nodes(
            len(self._foreign) * width, self._foreign, width, vector
        )

    def combine(
        self, vector: Array, how: int = SUM, meanwhile: Callable[[], None] | None = None
    ) -> None:
        """`meanwhile` runs while the messages travel, and must leave shared nodes alone."""
        kernels, width = self.device.kernels("halo", vector.dtype.type), vector.size // self._count
        if (kind := (vector.dtype, width)) not in self._boxes:
            size = len(self._sent) * width
            self._boxes[kind] = (
                self.device.empty(size, vector.dtype),
                self.device.empty(size, vector.dtype),
            )
        outbox, inbox = self._boxes[kind]
        kernels.pack_shared(outbox.size, self._sent, width, vector, outbox)
        self.comm.start_exchange(
            self._neighbours, [end * width for end in self._ends], outbox, inbox
        )
        if meanwhile:
            meanwhile()
        self.comm.finish_exchange()
        kernels.combine_shared(
            (len(self._starts) - 1) * width,
            self.shared,
            self._starts,
            self._sources,
            width,
            how,
            inbox,
            vector,
        )

    def owned_part(self, vector: Array) -> Array:
        self.zero_ghosts(part := vector.copy())
        return part

    def largest(self, numbers: Array) -> Array:
        self.combine(values := numbers.astype(np.float64), LARGEST)
        return values.astype(numbers.dtype)

    def assign(self, field: Array, nodes: Array, values: Any) -> None:
        given = self.device.xp.full(self._count, -np.inf)
        given[nodes] = values
        self.combine(given, LARGEST)
        field[...] = self.device.xp.where(given > -np.inf, given, field).astype(field.dtype)


def halo_of(device: Device, comm: Communicator, keys: Callable[[], Array]) -> Halo:
    return Halo() if comm.size == 1 else SharedHalo(device, comm, keys())
