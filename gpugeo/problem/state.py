"""Where a run stands between two steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from gpugeo.device import Array

Record = TypeVar("Record")


class Records:
    """A set of frozen dataclasses, at most one of each type, which is how they are looked up.

    Each part of the time step keeps its state in a record of its own, whose fields are declared
    with `store.state_layout.stored`. A set is never changed in place.
    """

    def __init__(self, *records: Any) -> None:
        self._by_type = {type(record): record for record in records}

    def __getitem__(self, kind: type[Record]) -> Record:
        return self._by_type[kind]

    def get(self, kind: type[Record]) -> Record | None:
        return self._by_type.get(kind)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_type.values())

    def updated(self, *records: Any) -> "Records":
        """Return the set with these records, each in place of any other of its type."""
        return Records(*self, *records)


@dataclass(frozen=True)
class State:
    """Nothing in a state is ever changed in place, so a step can be abandoned at any moment."""

    step: int
    time: float
    temperature: Array | None
    """(nodes,)"""
    flow: Array
    """A Stokes vector: the velocities, then the pressures"""
    diagnostics: dict[str, float]
    records: Records
    """All else that the next step needs"""

    @property
    def progress(self) -> dict[str, Any]:
        """The arguments of a plug-in's callbacks."""
        return {"step": self.step, "t": self.time, "diagnostics": dict(self.diagnostics)}
