"""The numbering of a forest's Q2 nodes, and the detection of hanging nodes.

A node hangs if it lies on a face or edge that its cell shares with a coarser cell. It has no
unknown of its own: the cell refers to its parent's nodes there, and the kernels interpolate.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Protocol

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.groups import Groups
from gpugeo.mesh.halo import Halo
from gpugeo.mesh.roots import Roots, lattice

HANGING_LINES = (1 << 27) - 1
"""The bits of a cell's mask that mark its lines of hanging nodes, as in `kernels/hanging.cuh`."""

MESH_HANGS = 1 << 30
"""The bit that is set in every cell's mask if the mesh has any hanging node."""


class LeafMesh(Protocol):
    """The attributes of a `Forest` that the numbering reads. That class describes them."""

    roots: Roots
    device: Device
    dim: int
    cells: int
    depth: int
    level: Array
    position: Array

    @property
    def kernels(self) -> SimpleNamespace: ...

    @property
    def entities(self) -> Array: ...

    @property
    def points(self) -> Groups: ...

    @property
    def point_halo(self) -> Halo: ...


@dataclass(frozen=True)
class Numbering:
    """The connectivity of the Q2 nodes on one rank."""

    cell_nodes: Array
    """Each cell's nodes, with the parent's node in place of one that hangs: (cells, 3^dim)."""
    representatives: Array
    """An element node at each node, or ~index if only that cell's parent has one: (nodes,)."""
    hanging_masks: Array
    """Each cell's bit mask of hanging nodes, as `kernels/hanging.cuh` defines it: (cells,)."""
    has_hanging_nodes: bool
    """Whether any node on this rank hangs."""


def slot_keys(mesh: LeafMesh, element_nodes: Array) -> Array:
    """Return 64-bit keys (n,) that are equal, on any rank, for element nodes at the same point.

    A negative entry, ~index, stands for the corresponding node of the cell's parent.
    """
    keys = mesh.device.empty(len(element_nodes), np.int64)
    mesh.kernels.node_keys(
        len(element_nodes),
        element_nodes.astype(np.int64),
        mesh.level,
        mesh.position,
        mesh.entities,
        mesh.roots.aligned,
        keys,
    )
    return keys


def number_nodes(mesh: LeafMesh) -> Numbering:
    """Return the numbering of this rank's Q2 nodes."""
    if mesh.depth == 0:
        return _number_unrefined(mesh)
    xp = mesh.device.xp
    masks, hanging = _find_hanging_nodes(mesh)

    # Each element node is represented by the first one at its point, or at its parent's node.
    representative = mesh.points.firsts[mesh.points.numbers].astype(np.int64)
    count = len(representative)
    if len(hanging):
        representative[hanging] = _parent_representatives(mesh, hanging, absent_offset=count)
        masks |= MESH_HANGS

    # Nodes are numbered in the order of their representatives, which keeps a cell's nodes close
    # in memory.
    is_used = mesh.device.zeros(2 * count, np.int32)
    is_used[representative] = 1
    nodes = (xp.cumsum(is_used) - 1).astype(np.int32)[representative]
    used = xp.flatnonzero(is_used)
    representatives = xp.where(used < count, used, ~(used - count)).astype(np.int32)
    return Numbering(nodes.reshape(-1, 3**mesh.dim), representatives, masks, len(hanging) > 0)


def _number_unrefined(mesh: LeafMesh) -> Numbering:
    """Return the numbering of a mesh whose cells are roots, and so has no hanging nodes."""
    has_all_roots = mesh.cells == mesh.roots.trees
    representatives = mesh.roots.entity_representatives() if has_all_roots else None
    if representatives is None:
        cell_nodes = mesh.points.numbers.reshape(-1, 3**mesh.dim)
        representatives = mesh.points.firsts
    else:
        cell_nodes = mesh.entities
    masks = mesh.device.zeros(mesh.cells, np.int32)
    return Numbering(cell_nodes, representatives, masks, has_hanging_nodes=False)


def _find_hanging_nodes(mesh: LeafMesh) -> tuple[Array, Array]:
    """Return the cells' masks of hanging nodes (cells,), and the element nodes that hang (n,).

    A cell borders a coarser one where one of its corners is a mid-edge or mid-face node.
    """
    device = mesh.device
    cell_points = mesh.points.numbers.reshape(-1, 3**mesh.dim)
    middle_nodes = np.flatnonzero((lattice([3] * mesh.dim) == 1).any(axis=1))
    is_middle = device.zeros(mesh.points.count, np.int32)
    is_middle[cell_points[:, device.asarray(middle_nodes)]] = 1
    is_middle = mesh.point_halo.largest(is_middle)
    masks = device.empty(mesh.cells, np.int32)
    is_hanging = device.empty(cell_points.size, np.int32)
    mesh.kernels.find_hanging(mesh.cells, cell_points, is_middle, mesh.position, masks, is_hanging)
    return masks, device.xp.flatnonzero(is_hanging)


def _parent_representatives(mesh: LeafMesh, hanging: Array, absent_offset: int) -> Array:
    """Return the element node that lies at the parent's node, for each of `hanging` (n,).

    A parent's node may lie in no cell of this rank. The first hanging node that refers to it then
    represents it, with `absent_offset` added to tell the two apart.
    """
    xp = mesh.device.xp
    firsts = mesh.points.firsts
    point_keys = slot_keys(mesh, firsts)
    parent_keys = slot_keys(mesh, ~hanging)
    match = xp.minimum(xp.searchsorted(point_keys, parent_keys), len(point_keys) - 1)
    by_parent_node = Groups.by_value(xp, parent_keys)
    if_absent = hanging[by_parent_node.firsts[by_parent_node.numbers]] + absent_offset
    return xp.where(point_keys[match] == parent_keys, firsts[match], if_absent)
