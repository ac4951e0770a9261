"""A distributed directory, which finds items across MPI ranks by their 64-bit keys.

Equal keys are sent to one rendezvous rank, which compares them and answers. Every function is
collective, and all arrays are on the host.
"""

import numpy as np

from gpugeo.device.communicator import Communicator, Routing

SAMPLES_PER_RANK = 32
"""The most keys that a rank offers as splitters for the sample sort. More balance it better."""

_HASH_MULTIPLIERS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9))
"""Two constants of the SplitMix64 generator. They spread regular keys evenly over the ranks."""


def route_by_hash(comm: Communicator, keys: np.ndarray) -> Routing:
    """Return a routing of `keys` (n,) under which equal keys meet on one rank."""
    hashes = keys.astype(np.uint64) * _HASH_MULTIPLIERS[0]
    hashes ^= hashes >> np.uint64(31)
    hashes *= _HASH_MULTIPLIERS[1]
    hashes >>= np.uint64(40)  # the high bits are the best mixed
    return comm.route(hashes.astype(np.int64) % comm.size)


def ordinals(comm: Communicator, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Return each key's index among the sorted distinct keys of all ranks, and their number.

    The method is a sample sort: each rank numbers the keys between two splitters.
    """
    stride = len(keys) // SAMPLES_PER_RANK + 1
    samples = np.sort(np.concatenate(comm.gather(np.sort(keys)[::stride])))
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    routing = comm.route(np.searchsorted(splitters, keys, side="right"))
    distinct, indices = np.unique(routing.forward(keys), return_inverse=True)
    counts = comm.gather(len(distinct))
    offset = sum(counts[: comm.rank])
    return routing.back(indices + offset), sum(counts)


class Lookup:
    """A plan to fetch rows of data by key, from whichever rank has them.

    Each rank has rows for the keys `known`, and needs rows for the keys `wanted`. Every wanted key
    must be known on some rank.
    """

    def __init__(self, comm: Communicator, known: np.ndarray, wanted: np.ndarray) -> None:
        self._supply = route_by_hash(comm, known)
        self._request = route_by_hash(comm, wanted)
        supplied = self._supply.forward(known)
        requested = self._request.forward(wanted)
        order = np.argsort(supplied, kind="stable")
        self._matches = order[np.searchsorted(supplied[order], requested)]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows for the wanted keys, given this rank's `rows` for the known keys."""
        return self._request.back(self._supply.forward(rows)[self._matches])


def find_shared_keys(comm: Communicator, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (keys, ranks), with an entry for each other rank that has one of this rank's `keys`.

    `keys` (n,) must be distinct within a rank.
    """
    routing = route_by_hash(comm, keys)
    received = routing.forward(keys)
    order = np.argsort(received, kind="stable")
    received = received[order]
    senders = routing.sources[order]

    # Equal keys are adjacent, so all pairs of them show up between the list and its shifts.
    # A message is a row: the key, the rank to inform, and another rank that has the key.
    messages = [np.zeros((0, 3), np.int64)]
    for shift in range(1, comm.size):
        first = np.flatnonzero(received[shift:] == received[: max(len(received) - shift, 0)])
        if not len(first):
            break
        second = first + shift
        messages.append(np.column_stack([received[first], senders[first], senders[second]]))
        messages.append(np.column_stack([received[first], senders[second], senders[first]]))
    outgoing = np.concatenate(messages)
    incoming = comm.route(outgoing[:, 1]).forward(outgoing)
    return incoming[:, 0], incoming[:, 2]
