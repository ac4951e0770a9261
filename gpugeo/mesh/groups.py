"""Grouping the entries of a device array by value, as when shared nodes are identified."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.device import Array


@dataclass(frozen=True)
class Groups:
    """The entries of an array, grouped by equal value. Groups are numbered in order of value.

    Group g consists of the entries `members[starts[g]:starts[g + 1]]`, as in a CSR matrix.
    """

    numbers: Array
    """The group of each entry: (entries,)."""
    members: Array
    """The entries' indices, group by group and ascending within a group: (entries,)."""
    starts: Array
    """The offset of each group in `members`: (groups + 1,)."""

    @classmethod
    def by_value(cls, xp: Any, values: Array) -> "Groups":
        """Group `values` (entries,), using the array module `xp`."""
        members = xp.argsort(values, kind="stable")
        ordered = values[members]
        true = xp.ones(1, dtype=bool)
        # A last mark closes the last group. The slice drops it if there are no values.
        is_start = xp.concatenate([true, ordered[1:] != ordered[:-1], true])[: len(values) + 1]
        numbers = xp.empty(len(values), dtype=np.int32)
        numbers[members] = (xp.cumsum(is_start[:-1]) - 1).astype(np.int32)
        return cls(numbers, members.astype(np.int32), xp.flatnonzero(is_start).astype(np.int32))

    @property
    def count(self) -> int:
        """The number of groups."""
        return len(self.starts) - 1

    @property
    def firsts(self) -> Array:
        """The index of each group's first entry: (groups,)."""
        return self.members[self.starts[:-1]]
