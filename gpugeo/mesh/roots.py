"""The coarse mesh on which a forest grows: each of its cells is the root of a tree."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.device import Array, Device


def lattice(counts: Sequence[int]) -> np.ndarray:
    """Return all multi-indices below `counts`, x fastest: (product of counts, dim), on the host."""
    return np.indices(tuple(counts)[::-1]).reshape(len(counts), -1)[::-1].T


def strides(counts: Sequence[int]) -> list[int]:
    """Return the step in the flat index along each axis of a grid of `counts`, x fastest."""
    return [math.prod(counts[:axis]) for axis in range(len(counts))]


def node_positions(dim: int, degree: int) -> np.ndarray:
    """Return the Lagrange nodes of the reference cell [0, 1]^dim: ((degree + 1)^dim, dim)."""
    return lattice([degree + 1] * dim) / degree


def corner_slots(dim: int) -> np.ndarray:
    """Return the indices of a cell's corners among its Q2 nodes: (2^dim,)."""
    return 2 * lattice([2] * dim) @ np.array(strides([3] * dim))


def face_node_indices(dim: int, degree: int) -> list[np.ndarray]:
    """Return, for each face of a cell, the indices of the cell's nodes that lie on it."""
    positions = node_positions(dim, degree)
    return [np.flatnonzero(positions[:, axis] == side) for axis in range(dim) for side in (0, 1)]


@dataclass(frozen=True)
class Nesting:
    """The relation between the cells of a mesh and those of a coarser one that contain them."""

    parents: Array
    """The coarse cell that contains each fine cell: (fine cells,)."""
    children: Array
    """The fine cells in each coarse cell, -1 where one is missing: (coarse cells, 2^dim)."""
    spans: Array
    """A cell's lower and upper corner, in its parent's reference cell: (fine cells, 2, dim)."""

    @classmethod
    def from_parents(
        cls, xp: Any, coarse_cells: int, parents: Array, child_index: Array, spans: Array
    ) -> "Nesting":
        """Return the nesting in which fine cell k is child `child_index[k]` of `parents[k]`."""
        dim = spans.shape[2]
        children = xp.full((coarse_cells, 2**dim), -1, dtype=np.int32)
        children[parents, child_index] = xp.arange(len(parents), dtype=np.int32)
        return cls(parents, children, spans)


@dataclass(frozen=True)
class CoarserRoots:
    """A coarser mesh of roots, and how n trees of the finer one lie in it."""

    roots: "Roots"
    parents: Array
    """The coarser tree that contains each tree: (n,)."""
    child_index: Array
    """Which child of its parent each tree is, with one bit an axis: (n,)."""
    spans: Array
    """A tree's lower and upper corner, in its parent's reference cell: (n, 2, dim)."""


class Roots(ABC):
    """A conforming mesh of quadrilaterals or hexahedra, and the map from each to physical space.

    Every rank knows the whole coarse mesh. The argument `trees` is always an array (n,) of numbers.
    """

    device: Device
    dim: int
    trees: int
    """The number of trees."""
    walls: tuple[str, ...]
    """The names of the walls, in the order of their numbers."""
    curved: bool
    """Whether any cell is other than a Cartesian box."""
    aligned: bool
    """Whether all trees have the same orientation."""
    periodic: tuple[int, ...] = ()
    """The Cartesian axes along which the domain repeats."""
    radial = False
    """Whether up is away from the origin, and not along the last axis."""
    layer_edges: np.ndarray
    """The heights or radii, from the bottom to the top, that separate layers of whole trees."""

    @property
    def height(self) -> float:
        """The vertical or radial extent of the domain."""
        return float(self.layer_edges[-1] - self.layer_edges[0])

    @abstractmethod
    def entities(self, trees: Array) -> Array:
        """Return the global numbers of each tree's vertices, edges, faces and interior.

        The shape is (n, 3^dim): an entity takes the position of the Q2 node at its centre.
        """

    @abstractmethod
    def face_walls(self, trees: Array) -> Array:
        """Return the number of the wall at each face, or -1 for an interior face: (n, 2 dim)."""

    def layers(self, trees: Array) -> Array:
        """Return the interval of `layer_edges` in which each tree lies: (n,)."""
        return 0 * trees

    def curve_order(self, trees: Array) -> Array:
        """Return 64-bit sort keys (n,) that put neighbouring trees close together."""
        return trees.astype(np.int64)

    def as_leaves(self, trees: Array) -> tuple[Array, Array, Array]:
        """Return the trees, levels and positions of the leaves that are whole `trees`."""
        return trees, 0 * trees, self.device.zeros((len(trees), self.dim), np.int32)

    @abstractmethod
    def place(self, trees: Array, ref_coords: Array) -> Array:
        """Return the physical coordinates (n, dim) of `ref_coords` (n, dim) in `trees`."""

    @abstractmethod
    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the trees (n,) and reference coordinates (n, dim) of physical `points` (n, dim).

        A point outside the domain is moved to a nearby point of the boundary.
        """

    def coarsen(self, trees: Array) -> CoarserRoots | None:
        """Return the next coarser roots for multigrid, or None if there are none."""
        return None

    def periods(self) -> list[float]:
        """Return the period along each Cartesian axis, or 0 where the axis is not periodic."""
        return [0.0] * self.dim

    def unwrapped(self) -> "Roots":
        """Return the coarse mesh with its periodic boundaries cut open, for output."""
        return self

    def is_spherical(self, wall: str) -> bool:
        """Return whether the wall's normal is exactly radial."""
        return False

    def parities(self, trees: Array) -> Array:
        """Return a class (n,) for each tree, as a hint for colouring: its members rarely touch."""
        return 0 * trees

    def entity_representatives(self) -> Array | None:
        """Return an element node at each entity, or None if finding them takes a search."""
        return None

    def patches(self, trees: Array, size: int) -> tuple[Array, Array] | None:
        """Return `colouring.patches` for unrefined trees, or None if that takes a search."""
        return None

    def checkpoint_data(self) -> dict[str, Any] | None:
        """Return the data for a checkpoint, or None if the model describes the roots in full."""
        return None
