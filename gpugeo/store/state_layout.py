"""How a field of a run's state declares where it lives, and its key in a checkpoint.

Restart and mesh adaptation loop over these declarations, and so need not know the dataclasses
that make them.
"""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gpugeo.device import Device


class Lives(Enum):
    """Where a field's values lie, which decides how they move to other ranks or another mesh.

    A field may also be None, or a tuple of such values. At the points it may be a dict of them.
    """

    AT_NODES = auto()
    """(nodes,) or (nodes, components)"""
    IN_FLOW_VECTOR = auto()
    """A Stokes vector: the velocities at the nodes, then the pressure modes of the cells"""
    AT_POINTS = auto()
    """(cells, points) or (components, cells, points), at the quadrature points.

    It must follow from the other fields, since a change of mesh sets it back to its default. A
    history that must outlive the mesh belongs at the nodes or on particles.
    """
    ON_PARTICLES = auto()
    """A swarm"""
    ON_EVERY_RANK = auto()
    """Something that no mesh affects, of which every rank has the whole"""
    ON_THIS_PARTITION = auto()
    """Something that only saves time, and starts afresh on other ranks or another mesh"""


@dataclass(frozen=True)
class Codec:
    """Converts a value to and from the numbers, lists and device arrays of a checkpoint."""

    encode: Callable[[Any, Device], Any]
    decode: Callable[[Any, Device], Any]


@dataclass(frozen=True)
class Layout:
    """The declaration of one field of a state."""

    lives: Lives
    key: str
    """Its path in a checkpoint, such as `memory.times`. Checkpoints of every release use it.

    A path that ends in `*` spreads a dict among its siblings' keys.
    """
    codec: Codec | None = None


def stored(lives: Lives, key: str, default: Any = None, codec: Codec | None = None) -> Any:
    """Return a dataclass field with its layout. A callable `default` is a factory.

    The default is also what a checkpoint gives that lacks the key.
    """
    metadata = {"layout": Layout(lives, key, codec)}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def layouts(record: Any) -> Iterator[tuple[str, Layout]]:
    """Yield the name and layout of each declared field of a dataclass, or of an instance."""
    for field in dataclasses.fields(record):
        if "layout" in field.metadata:
            yield field.name, field.metadata["layout"]
