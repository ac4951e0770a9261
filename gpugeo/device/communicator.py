"""Whatever passes between ranks passes through here. This is the case of a single process."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Routing:
    """Sends each row of a host array to the rank named for it, and answers back."""

    sources: np.ndarray
    """For each row received, the rank that it came from"""

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def back(self, answers: np.ndarray) -> np.ndarray:
        return answers


class Communicator:
    """Every method is collective. Arrays are on the device unless said otherwise."""

    rank, size = 0, 1

    def sum(self, values: Any) -> Any:
        """Replace each entry by its sum over ranks, and return the array. Can be recorded."""
        return values

    def max(self, values: Any) -> Any:
        """The same for the largest; NaN counts as that."""
        return values

    def gather(self, value: T) -> list[T]:
        """Every rank's small value, on every rank."""
        return [value]

    def on_root(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 alone; all ranks get its small result, or its error."""
        return job()

    def route(self, destinations: np.ndarray) -> Routing:
        return Routing()

    def start_exchange(
        self, ranks: Sequence[int], ends: Sequence[int], outbox: Any, inbox: Any
    ) -> None:
        """Swap with each of `ranks` the stretch of the boxes up to its end. Can be recorded."""

    def finish_exchange(self) -> None:
        """Wait for the exchange last started. Can be recorded."""

    def all_failed(self) -> bool:
        """Called on an error: whether every rank has met one, or else waits for this one."""
        return True

    def abort(self, message: str, status: int) -> None:
        """End all ranks at once."""


ALONE = Communicator()
