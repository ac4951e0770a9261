"""The boundary conditions that a checked model lists under a wall's name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def wall_conditions(walls: Mapping[str, Any], name: str) -> Sequence[Any]:
    """Return the conditions under one name in `walls`, each for a part of that wall."""
    entry = walls.get(name, ())
    return entry if isinstance(entry, tuple) else (entry,)


def wall_conditions_with_keys(
    walls: Mapping[str, Any], name: str, path: str
) -> Iterator[tuple[str, Any]]:
    """Yield each of a wall's conditions with its key, `path` being the key of `walls`."""
    is_list = isinstance(walls.get(name), tuple)
    for index, part in enumerate(wall_conditions(walls, name)):
        key = f"{path}.{name}.{index}" if is_list else f"{path}.{name}"
        yield key, part
