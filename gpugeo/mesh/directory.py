"""Finding things across ranks by their 64-bit keys. All arrays here are on the host."""

import numpy as np

from gpugeo.device.communicator import Communicator, Routing

SAMPLES = 32


def by_hash(comm: Communicator, keys: np.ndarray) -> Routing:
    """Equal keys meet on one rank."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return comm.route(
        ((mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(40)).astype(
            np.int64
        )
        % comm.size
    )


def ordinals(comm: Communicator, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Each key's place among the distinct keys of all ranks, in order; and how many those are."""
    ordered = np.sort(keys)
    samples = np.sort(np.concatenate(comm.gather(ordered[:: len(keys) // SAMPLES + 1])))
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    routing = comm.route(np.searchsorted(splitters, keys, side="right"))
    distinct, places = np.unique(routing.forward(keys), return_inverse=True)
    counts = comm.gather(len(distinct))
    return routing.back(places + sum(counts[: comm.rank])), sum(counts)


class Lookup:
    """Gives the rows for the keys `wanted`, from whichever rank has them under the keys `known`."""

    def __init__(self, comm: Communicator, known: np.ndarray, wanted: np.ndarray) -> None:
        self._telling, self._asking = by_hash(comm, known), by_hash(comm, wanted)
        told = self._telling.forward(known)
        order = np.argsort(told, kind="stable")
        self._places = order[np.searchsorted(told[order], self._asking.forward(wanted))]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._asking.back(self._telling.forward(rows)[self._places])


def sharers(comm: Communicator, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of one of this rank's distinct `keys` and another rank that has it too."""
    routing = by_hash(comm, keys)
    told = routing.forward(keys)
    order = np.argsort(told, kind="stable")
    told, ranks = told[order], routing.sources[order]
    pairs = [np.zeros((0, 3), np.int64)]
    for gap in range(1, comm.size):
        same = np.flatnonzero(told[gap:] == told[: max(len(told) - gap, 0)])
        if not len(same):
            break
        pairs += [
            np.column_stack([told[same], ranks[a], ranks[b]])
            for a, b in ((same, same + gap), (same + gap, same))
        ]
    table = np.concatenate(pairs)
    answers = comm.route(table[:, 1]).forward(table)
    return answers[:, 0], answers[:, 2]
