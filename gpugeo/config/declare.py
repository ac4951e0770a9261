"""Declaring a key: its default, check, unit and help in one place."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

Formula: TypeAlias = float | str | Callable[..., Any]
"""A number, an expression such as `1 - z`, or in Python a function of the same names."""


@dataclass(frozen=True)
class Check:
    """What each number under a key must be."""

    holds: Callable[[float], bool]
    wanted: str


POSITIVE = Check(lambda value: value > 0, "greater than 0")
NOT_NEGATIVE = Check(lambda value: value >= 0, "0 or more")
FRACTION = Check(lambda value: 1e-16 <= value < 1, "between 1e-16 and 1")

POSITION = ("x", "y", "z", "depth", "r", "theta", "phi")
POSITION_AND_TIME = (*POSITION, "t")
# Among a key's variables, each of these stands for a group of names that depends on the model.
CARRIED = "what particles carry"
FRACTIONS = "the materials' names"
SOLUTION = "the variables of the solved flow"


@dataclass(frozen=True)
class Declaration:
    help: str
    check: Check | None
    unit: str
    """It may name an earlier key of its section in braces."""
    variables: tuple[str, ...]
    """The names that a formula under this key may use"""


def key(
    default: Any,
    help: str,
    *,
    check: Check | None = None,
    unit: str = "",
    variables: tuple[str, ...] = (),
) -> Any:
    """A dataclass field. A callable `default` is a factory."""
    metadata = {"declaration": Declaration(help, check, unit, variables)}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)
