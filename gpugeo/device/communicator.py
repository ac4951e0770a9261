"""Every sum, extreme and shared node passes through here, so that ranks can be added."""

from typing import Any


class Communicator:
    """The communicator of a single process, which already holds every total."""

    rank = 0
    size = 1

    def sum(self, values: Any) -> Any:
        """Replace each entry of a device array by its sum over ranks, and return the array."""
        return values

    def max(self, values: Any) -> Any:
        """Replace each entry of a device array by its largest over ranks, and return the array."""
        return values


class Halo:
    """The nodes that a rank shares with others: none, in a single process."""

    def accumulate(self, vector: Any) -> None:
        """After a scatter, give shared nodes the sum of all ranks' contributions."""
