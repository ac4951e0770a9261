"""The boundary conditions that a checked model lists under a wall's name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def parts_of(walls: Mapping[str, Any], name: str) -> Sequence[Any]:
    """The parts listed under one name of a checked model's walls."""
    entry = walls.get(name, ())
    return entry if isinstance(entry, tuple) else (entry,)


def keyed_parts(walls: Mapping[str, Any], name: str, path: str) -> Iterator[tuple[str, Any]]:
    listed = isinstance(walls.get(name), tuple)
    for k, part in enumerate(parts_of(walls, name)):
        yield f"{path}.{name}.{k}" if listed else f"{path}.{name}", part
