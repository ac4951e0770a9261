"""Numbering a forest's Q2 nodes, and finding those that hang."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.roots import lattice

if TYPE_CHECKING:
    from gpugeo.mesh.forest import Forest

HANGING_LINES, MESH_HANGS = (1 << 27) - 1, 1 << 30
"""As in `kernels/hanging.cuh`"""


@dataclass(frozen=True)
class Groups:
    """The entries of a list, grouped by equal value. Groups are numbered in order of value."""

    numbers: Array
    """(entries,): each one's group"""
    members: Array
    """(entries,): group by group, and in their first order within each"""
    starts: Array
    """(groups + 1,), into `members`"""

    @classmethod
    def of(cls, xp: Any, values: Array) -> "Groups":
        members = xp.argsort(values, kind="stable")
        ordered, edge = values[members], xp.ones(1, dtype=bool)
        is_first = xp.concatenate([edge, ordered[1:] != ordered[:-1], edge])[: len(values) + 1]
        numbers = xp.empty(len(values), dtype=np.int32)
        numbers[members] = (xp.cumsum(is_first[:-1]) - 1).astype(np.int32)
        return cls(numbers, members.astype(np.int32), xp.flatnonzero(is_first).astype(np.int32))

    @property
    def firsts(self) -> Array:
        return self.members[self.starts[:-1]]


@dataclass(frozen=True)
class Numbering:
    """A slot is a cell's own node: cell * 3^dim + node."""

    cell_nodes: Array
    """(cells, 3^dim). Where a node hangs, this names the parent's like node instead."""
    holders: Array
    """(nodes,): for each node, a slot that lies at it, or ~slot if only that cell's parent does"""
    masks: Array
    """(cells,), as in `kernels/hanging.cuh`"""
    hangs: bool


def slot_keys(forest: "Forest", slots: Array) -> Array:
    """Numbers that are equal, on any rank, where slots lie at the same point."""
    keys = forest.device.empty(len(slots), np.int64)
    forest.kernels.node_keys(
        len(slots), slots.astype(np.int64), forest.level, forest.position, forest.entities,
        forest.roots.aligned, keys,
    )  # fmt: skip
    return keys


def number_nodes(forest: "Forest") -> Numbering:
    device, xp, width = forest.device, forest.device.xp, 3**forest.dim
    if forest.depth == 0:
        holders = forest.roots.entity_holders() if forest.cells == forest.roots.trees else None
        nodes = forest.points.numbers.reshape(-1, width) if holders is None else forest.entities
        holders = forest.points.firsts if holders is None else holders
        return Numbering(nodes, holders, device.zeros(forest.cells, np.int32), False)

    points = forest.points
    numbers, firsts = points.numbers.reshape(-1, width), points.firsts
    middles = np.flatnonzero((lattice([3] * forest.dim) == 1).any(axis=1))
    is_middle = device.zeros(len(firsts), np.int32)
    is_middle[numbers[:, device.asarray(middles)]] = 1
    is_middle = forest.point_halo.largest(is_middle)
    masks, hangs = device.empty(forest.cells, np.int32), device.empty(numbers.size, np.int32)
    forest.kernels.find_hanging(forest.cells, numbers, is_middle, forest.position, masks, hangs)

    held_by, hanging = firsts[points.numbers].astype(np.int64), xp.flatnonzero(hangs)
    if len(hanging):
        keys, wanted = slot_keys(forest, firsts), slot_keys(forest, ~hanging)
        found = xp.minimum(xp.searchsorted(keys, wanted), len(keys) - 1)
        # A parent's node may lie in no cell of this rank. The first slot to name it then holds it.
        named = Groups.of(xp, wanted)
        abroad = hanging[named.firsts[named.numbers]] + len(held_by)
        held_by[hanging] = xp.where(keys[found] == wanted, firsts[found], abroad)
        masks |= MESH_HANGS
    # In the order of the cells that hold them, which keeps a cell's nodes close in memory.
    is_holder = device.zeros(2 * len(held_by), np.int32)
    is_holder[held_by] = 1
    nodes, holders = (xp.cumsum(is_holder) - 1).astype(np.int32)[held_by], xp.flatnonzero(is_holder)
    holders = xp.where(holders < len(held_by), holders, ~(holders - len(held_by))).astype(np.int32)
    return Numbering(nodes.reshape(-1, width), holders, masks, len(hanging) > 0)
