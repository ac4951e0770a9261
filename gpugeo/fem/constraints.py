"""Which way each node may move."""

from dataclasses import dataclass, replace

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.fem.transfer import Level


def without_direction(projectors: Array, direction: Array) -> Array:
    """Projectors (n, dim, dim) that also remove `direction` (n, dim), unless they nearly do so."""
    left = (projectors * direction[:, None, :]).sum(axis=2)
    squared = (left * left).sum(axis=1)[:, None, None]
    return projectors - left[:, :, None] * left[:, None, :] * (squared > 0.1) / (squared + 1e-300)


@dataclass(frozen=True)
class Constraints:
    """Whole components are fixed by the mask `free`, (nodes, components).

    On an oblique wall that is not enough. Vectors stay Cartesian, and at the `oblique` nodes (n,)
    are kept in the range of `projectors` (n, dim, dim). A smoother keeps them there if it scales
    all of a node's components alike.
    """

    device: Device
    free: Array
    oblique: Array | None = None
    projectors: Array | None = None

    @classmethod
    def of(cls, device: Device, free: Array, oblique: Array, projectors: Array) -> "Constraints":
        """With projectors that agree with the mask."""
        for axis, unit in enumerate(device.asarray(np.eye(free.shape[1]))):
            fixed = ~free[:, axis][oblique]
            projectors = without_direction(projectors, unit * fixed[:, None])
        kept = free[oblique]
        projectors = projectors * (kept[:, :, None] & kept[:, None, :])
        return cls(device, free, oblique.astype(np.int32), device.asarray(projectors))

    def project(self, vector: Array) -> None:
        """Remove, in place, what goes through oblique walls."""
        if self.oblique is not None:
            kernels = self.device.kernels("projection", vector.dtype.type, DIM=self.free.shape[1])
            kernels.project_nodes(len(self.oblique), self.oblique, self.projectors, vector)

    def allowed(self, field: Array) -> Array:
        """The part of a field (nodes, components) that is free."""
        field = self.device.asarray(field * self.free)
        self.project(field)
        return field

    def evened(self, diagonal: Array) -> Array:
        """A flat diagonal, made the same for all components of an oblique node."""
        if self.oblique is not None:
            by_node = diagonal.reshape(self.free.shape)
            by_node[self.oblique] = by_node[self.oblique].mean(axis=1, keepdims=True)
        return diagonal

    def coarser(self, level: Level) -> "Constraints":
        free = level.coarse_free(self.free)
        if self.projectors is None:
            return replace(self, free=free)
        dim = free.shape[1]
        table = self.device.zeros((len(self.free), dim * dim + 1))
        table[:, 0][self.oblique], table[:, 1:][self.oblique] = (
            1,
            self.projectors.reshape(-1, dim * dim),
        )
        table = level.injected(table)
        oblique = self.device.xp.flatnonzero(table[:, 0])
        return Constraints.of(
            self.device, free, oblique, table[oblique][:, 1:].reshape(-1, dim, dim)
        )

    def with_mask(self, free: Array) -> "Constraints":
        if self.oblique is None:
            return replace(self, free=free)
        return Constraints.of(self.device, free, self.oblique, self.projectors)

    def _numbers(self) -> Array:
        """(nodes,): each node's place among the oblique ones, or -1."""
        numbers = self.device.xp.full(len(self.free), -1, dtype=np.int64)
        numbers[self.oblique] = self.device.xp.arange(len(self.projectors))  # type: ignore[arg-type]
        return numbers

    def blocks(self, nodes: Array | None = None) -> Array:
        """The projectors of `nodes`, or of all: (n, components, components)."""
        which = slice(None) if nodes is None else nodes
        blocks = self.free[which][:, :, None] * self.device.asarray(np.eye(self.free.shape[1]))
        if self.projectors is None or not len(self.projectors):
            return blocks
        numbers = self._numbers()[which]
        oblique = self.projectors[self.device.xp.maximum(numbers, 0)]
        return self.device.xp.where(numbers[:, None, None] < 0, blocks, oblique)
