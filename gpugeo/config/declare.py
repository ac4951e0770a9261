"""The declaration of a key, which holds its default, check, unit and help in one place."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias


@dataclass(frozen=True)
class Check:
    """A condition that each number under a key must satisfy."""

    holds: Callable[[float], bool]
    wanted: str
    """The condition in words, for error messages and the reference"""


POSITIVE = Check(lambda value: value > 0, "greater than 0")
NOT_NEGATIVE = Check(lambda value: value >= 0, "0 or more")
FRICTION_ANGLE = Check(lambda angle: 0 <= angle < 90, "from 0 up to, but under, 90 degrees")
FRACTION = Check(lambda value: 1e-16 <= value < 1, "between 1e-16 and 1")

POSITION = ("x", "y", "z", "depth", "r", "theta", "phi")
POSITION_AND_TIME = (*POSITION, "t")
# Among a key's variables, each of these stands for a group of names that depends on the model.
CARRIED = "what particles carry"
FRACTIONS = "the materials' names"
SOLUTION = "the variables of the solved flow"


@dataclass(frozen=True)
class Declaration:
    """All that is known of a key beside its type and its default."""

    help: str
    check: Check | None
    unit: str
    """The unit in SI. It may name an earlier key of its section in braces."""
    variables: tuple[str, ...]
    """The names that a formula under this key may use"""
    is_path: bool
    """Whether the key names a file or folder, relative to the model's own file"""


def key(
    default: Any,
    help: str,
    *,
    check: Check | None = None,
    unit: str = "",
    variables: tuple[str, ...] = (),
    path: bool = False,
) -> Any:
    """Return the dataclass field that declares a key. A callable `default` is a factory."""
    metadata = {"declaration": Declaration(help, check, unit, variables, path)}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class FieldFile:
    """A field that is read from a file. It can stand wherever a formula of position can."""

    profile: str | None = key(None, "A table with columns of depth and value.", path=True)
    grid: str | None = key(
        None, "A table with a row for each point of a grid: its coordinates, and value.", path=True
    )
    run: str | None = key(None, "An earlier run's folder, or a GAIA output file.", path=True)
    by: Literal["depth", "height"] = key(
        "depth", "For `profile`: whether its first column is depth, or the height above the bottom."
    )
    field: str = key("temperature", "For `run`: which field of its last snapshot to take.")
    scale: float = key(1.0, "A factor that multiplies the file's values.")


FILE_KINDS = ("profile", "grid", "run")
"""The keys of a `FieldFile` of which it has exactly one"""

Formula: TypeAlias = float | str | Callable[..., Any] | FieldFile
"""A number, an expression such as `1 - z`, a Python function of the same names, or a file."""
