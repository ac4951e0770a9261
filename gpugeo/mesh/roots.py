"""The coarse mesh on which a forest grows: each of its cells is the root of a tree."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.device import Array, Device


def lattice(counts: Sequence[int]) -> np.ndarray:
    """All integer positions below `counts`, x fastest: (product of counts, dim), on the host."""
    return np.indices(tuple(counts)[::-1]).reshape(len(counts), -1)[::-1].T


def strides(counts: Sequence[int]) -> list[int]:
    return [math.prod(counts[:axis]) for axis in range(len(counts))]


def node_positions(dim: int, degree: int) -> np.ndarray:
    """The nodes of the reference cell [0, 1]^dim: ((degree + 1)^dim, dim)."""
    return lattice([degree + 1] * dim) / degree


def corner_slots(dim: int) -> np.ndarray:
    """Which of a cell's Q2 nodes are its corners."""
    return 2 * lattice([2] * dim) @ np.array(strides([3] * dim))


@dataclass(frozen=True)
class Nesting:
    """How the cells of a mesh lie within those of a coarser one."""

    parents: Array
    """(fine cells,)"""
    children: Array
    """(coarse cells, 2^dim), -1 where a child is missing"""
    spans: Array
    """(fine cells, 2, dim): a cell's lower and upper corner within its parent, from 0 to 1"""

    @classmethod
    def of(cls, xp: Any, count: int, parents: Array, birth_order: Array, spans: Array) -> "Nesting":
        children = xp.full((count, 2 ** spans.shape[2]), -1, dtype=np.int32)
        children[parents, birth_order] = xp.arange(len(parents), dtype=np.int32)
        return cls(parents, children, spans)


class Roots(ABC):
    """A conforming mesh of quadrilaterals or hexahedra, and the map from each to space."""

    device: Device
    dim: int
    trees: int
    walls: tuple[str, ...]
    curved: bool
    """Whether any cell is other than a Cartesian box"""
    aligned: bool
    """Whether all trees have their axes the same way round"""
    periodic: tuple[int, ...] = ()
    """The Cartesian axes along which the domain repeats"""
    radial = False
    """Whether up is away from the origin, and not along the last axis"""
    layer_edges: np.ndarray
    """Heights, or radii, from the bottom to the top, between which whole trees lie"""

    @property
    def height(self) -> float:
        return float(self.layer_edges[-1] - self.layer_edges[0])

    @abstractmethod
    def entities(self, trees: Array) -> Array:
        """(n, 3^dim): vertices, edges, faces and interior, like Q2 nodes, numbered across trees."""

    @abstractmethod
    def face_walls(self, trees: Array) -> Array:
        """(n, 2 dim): the number of the wall at face 2 axis + side, or -1."""

    def layers(self, trees: Array) -> Array:
        return 0 * trees

    def curve_order(self, trees: Array) -> Array:
        """64-bit keys that put neighbouring trees close together."""
        return trees.astype(np.int64)

    def as_leaves(self, trees: Array) -> tuple[Array, Array, Array]:
        return trees, 0 * trees, self.device.zeros((len(trees), self.dim), np.int32)

    @abstractmethod
    def place(self, trees: Array, places: Array) -> Array:
        """The coordinates (n, dim) of `places` (n, dim), from 0 to 1, in `trees` (n,)."""

    @abstractmethod
    def locate(self, points: Array) -> tuple[Array, Array]:
        """The inverse of `place`. A point outside gets a nearby place on the boundary."""

    def coarsened(self, trees: Array) -> "tuple[Roots, Array, Array, Array] | None":
        """Coarser roots; and for `trees` their parents, birth orders and spans, as in `Nesting`."""
        return None

    def periods(self) -> list[float]:
        """The length after which each Cartesian axis repeats, or 0."""
        return [0.0] * self.dim

    def unwrapped(self) -> "Roots":
        """The same without periodic joins, for output."""
        return self

    def is_spherical(self, wall: str) -> bool:
        """Whether the wall's normal is exactly radial."""
        return False

    def parities(self, trees: Array) -> Array:
        """Classes whose members rarely touch, as a hint for colouring."""
        return 0 * trees

    def entity_holders(self) -> Array | None:
        """For each entity a slot that holds it, tree * 3^dim + node, if known without a search."""
        return None

    def patches(self, trees: Array, cells: int) -> tuple[Array, Array] | None:
        """What `colouring.patches` gives for the roots alone, if known without a search."""
        return None

    def stored(self) -> dict[str, Any] | None:
        """What a checkpoint must hold of roots that the model does not describe in full."""
        return None
