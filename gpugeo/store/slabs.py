"""Writing an array whose rows are spread over the ranks: each rank writes whole chunks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpugeo.device.communicator import Communicator


@dataclass(frozen=True)
class Share:
    """One rank's part of an array of `shape`. Ranks may give the same row, with the same values."""

    shape: tuple[int, ...]
    places: np.ndarray
    """(n,): which rows these are, with all but any trailing axis of `rows` flattened"""
    rows: Any
    """(n,) or (n, k)"""

    @property
    def dtype(self) -> Any:
        return self.rows.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def fetched(self, fetch: Any) -> "Share":
        return replace(self, rows=fetch(self.rows))

    def slabs(
        self, comm: Communicator, thickness: int, start: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """This rank's slabs and their first indices, where the stored array begins at `start`."""
        per_index = math.prod(self.shape[1:]) // math.prod(self.rows.shape[1:])
        routing = comm.route((self.places // per_index + start) // thickness % comm.size)
        places, rows = routing.forward(self.places), routing.forward(self.rows)
        numbers = (places // per_index + start) // thickness
        for number in np.unique(numbers).tolist():
            first, end = (
                max(number * thickness - start, 0),
                min((number + 1) * thickness - start, len(self)),
            )
            slab = np.empty(((end - first) * per_index, *rows.shape[1:]), rows.dtype)
            slab[places[numbers == number] - first * per_index] = rows[numbers == number]
            yield first + start, slab.reshape(-1, *self.shape[1:])
