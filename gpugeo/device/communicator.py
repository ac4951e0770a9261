"""The interface for all communication between MPI ranks.

These base classes implement it for a single process, and `gpugeo.device.mpi` for many.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Routing:
    """An all-to-all exchange that sends each row of a host array to its own destination rank."""

    sources: np.ndarray
    """For each row received, the rank that it came from."""

    def forward(self, rows: np.ndarray) -> np.ndarray:
        """Send `rows` to their destinations, and return the rows that this rank receives."""
        return rows

    def back(self, answers: np.ndarray) -> np.ndarray:
        """Send an answer for each row received, and return the answers to the rows sent."""
        return answers


class Communicator:
    """The ranks that share a run.

    Every method is collective. Arrays are on the device unless said otherwise. "Can be recorded"
    means that a method may be called within `Device.record`.
    """

    rank = 0
    size = 1

    def sum(self, values: Any) -> Any:
        """Replace each entry by its sum over ranks, and return the array. Can be recorded."""
        return values

    def max(self, values: Any) -> Any:
        """Return each entry's maximum over ranks, which is NaN if any rank has NaN there."""
        return values

    def gather(self, value: T) -> list[T]:
        """Return the list of every rank's small `value`, on every rank."""
        return [value]

    def on_root(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 alone; all ranks get its small result, or its error."""
        return job()

    def route(self, destinations: np.ndarray) -> Routing:
        """Return the exchange that sends row k of a host array to rank `destinations[k]`."""
        return Routing()

    def start_exchange(
        self, ranks: Sequence[int], ends: Sequence[int], outbox: Any, inbox: Any
    ) -> None:
        """Start a halo exchange, which sends from `outbox` into `inbox`. Can be recorded.

        In both arrays the entries for `ranks[k]` end at `ends[k]`, and start at the end before.
        """

    def finish_exchange(self) -> None:
        """Wait for the exchange last started. Can be recorded."""

    def all_failed(self) -> bool:
        """After an error on this rank, return whether every other rank has met one too.

        If not, the others are waiting for this rank, and only `abort` can end them.
        """
        return True

    def abort(self, message: str, status: int) -> None:
        """Print `message`, and end all ranks at once with the exit `status`."""


PARTS_WITHOUT_PEER = Communicator()
"""The communicator of a single process."""
