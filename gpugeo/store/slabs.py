"""Parallel output of an array whose rows are spread over the MPI ranks.

Two ranks must not write to the same chunk of a store. The array is therefore cut along its first
axis into slabs one chunk thick, which are dealt out to the ranks in turn.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpugeo.device.communicator import Communicator


@dataclass(frozen=True)
class Share:
    """One rank's rows of a distributed array. Ranks may repeat a row, with the same values."""

    shape: tuple[int, ...]
    """The shape of the whole array"""
    global_indices: np.ndarray
    """(n,): where the rows belong, in the whole array reshaped to (-1,) or (-1, k)"""
    rows: Any
    """(n,) or (n, k): the values, on the host or the device"""

    @property
    def dtype(self) -> Any:
        return self.rows.dtype

    def __len__(self) -> int:
        """Return the length of the whole array, and not the number of this rank's rows."""
        return self.shape[0]

    def on_host(self, to_host: Callable[[Any], np.ndarray]) -> "Share":
        """Return a copy whose rows are on the host."""
        return replace(self, rows=to_host(self.rows))

    def slabs(
        self, comm: Communicator, thickness: int, start: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each slab that this rank must write, after its first index in the store.

        The store's chunks have `thickness` along the first axis, and this array is written from
        the index `start` on, so its first and last slab may be thinner. Collective.
        """
        # A layer is the part of the array at one index of its first axis.
        rows_per_layer = math.prod(self.shape[1:]) // math.prod(self.rows.shape[1:])

        def slab_of(indices: np.ndarray) -> np.ndarray:
            return (indices // rows_per_layer + start) // thickness

        routing = comm.route(slab_of(self.global_indices) % comm.size)
        indices = routing.forward(self.global_indices)
        rows = routing.forward(self.rows)
        slab_numbers = slab_of(indices)
        for number in np.unique(slab_numbers).tolist():
            first_layer = max(number * thickness - start, 0)
            end_layer = min((number + 1) * thickness - start, len(self))
            row_count = (end_layer - first_layer) * rows_per_layer
            slab = np.empty((row_count, *rows.shape[1:]), rows.dtype)
            in_slab = slab_numbers == number
            slab[indices[in_slab] - first_layer * rows_per_layer] = rows[in_slab]
            yield first_layer + start, slab.reshape(-1, *self.shape[1:])
