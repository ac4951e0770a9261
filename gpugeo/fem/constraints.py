"""Homogeneous Dirichlet constraints on nodal vectors, including free slip on oblique walls."""

from dataclasses import dataclass, replace

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.fem.transfer import MultigridLevel

MIN_FREE_SQUARED = 0.1
"""A direction counts as constrained already if its free part's squared length is at most this."""

_TINY = 1e-300
"""This is added to a denominator that may be zero."""


def without_direction(projectors: Array, direction: Array) -> Array:
    """Return `projectors` (n, dim, dim) that also remove the unit `direction` (n, dim).

    This is a Gram-Schmidt step, P - q q^T / (q . q) with q = P d. A projector that nearly removes
    its direction already is left as it is.
    """
    free_part = (projectors * direction[:, None, :]).sum(axis=2)
    squared = (free_part * free_part).sum(axis=1)[:, None, None]
    outer_product = free_part[:, :, None] * free_part[:, None, :]
    return projectors - outer_product * (squared > MIN_FREE_SQUARED) / (squared + _TINY)


@dataclass(frozen=True)
class Constraints:
    """The directions in which each node's value is free.

    A mask fixes whole Cartesian components. On a wall that is oblique to the axes that is not
    enough: vectors stay Cartesian, and are kept in the range of a projector at each node there.
    A smoother keeps them in that range if it scales all of a node's components alike.
    """

    device: Device
    free: Array
    """Whether each component is free, and not fixed by a Dirichlet value: (nodes, components)."""
    oblique: Array | None = None
    """The nodes on oblique free-slip walls: (n,)."""
    projectors: Array | None = None
    """The orthogonal projector onto the free directions of each oblique node: (n, dim, dim)."""

    @classmethod
    def of(cls, device: Device, free: Array, oblique: Array, projectors: Array) -> "Constraints":
        """Return constraints whose projectors also remove the components that `free` fixes."""
        for axis, unit_vector in enumerate(device.asarray(np.eye(free.shape[1]))):
            is_fixed = ~free[:, axis][oblique]
            projectors = without_direction(projectors, unit_vector * is_fixed[:, None])
        is_free = free[oblique]
        projectors = projectors * (is_free[:, :, None] & is_free[:, None, :])
        return cls(device, free, oblique.astype(np.int32), device.asarray(projectors))

    def project(self, vector: Array) -> None:
        """Remove, in place, the components of `vector` that are normal to oblique walls."""
        if self.oblique is not None:
            kernels = self.device.kernels("projection", vector.dtype.type, DIM=self.free.shape[1])
            kernels.project_nodes(len(self.oblique), self.oblique, self.projectors, vector)

    def free_part(self, field: Array) -> Array:
        """Return a copy of `field` (nodes, components) with its constrained part set to zero."""
        field = self.device.asarray(field * self.free)
        self.project(field)
        return field

    def average_oblique_components(self, diagonal: Array) -> Array:
        """Average a flat `diagonal` over the components of each oblique node, and return it.

        It is changed in place. Scaling by it then commutes with the projectors.
        """
        if self.oblique is not None:
            by_node = diagonal.reshape(self.free.shape)
            by_node[self.oblique] = by_node[self.oblique].mean(axis=1, keepdims=True)
        return diagonal

    def coarser(self, level: MultigridLevel) -> "Constraints":
        """Return the constraints on `level`, the next coarser level of the multigrid hierarchy."""
        free = level.coarsen_free_mask(self.free)
        if self.projectors is None:
            return replace(self, free=free)
        # Projectors are injected as one field, whose first component marks the oblique nodes.
        dim = free.shape[1]
        table = self.device.zeros((len(self.free), 1 + dim * dim))
        table[:, 0][self.oblique] = 1
        table[:, 1:][self.oblique] = self.projectors.reshape(-1, dim * dim)
        table = level.inject(table)
        oblique = self.device.xp.flatnonzero(table[:, 0])
        projectors = table[oblique][:, 1:].reshape(-1, dim, dim)
        return Constraints.of(self.device, free, oblique, projectors)

    def with_mask(self, free: Array) -> "Constraints":
        """Return these constraints with the mask `free`, and projectors that agree with it."""
        if self.oblique is None:
            return replace(self, free=free)
        return Constraints.of(self.device, free, self.oblique, self.projectors)

    def blocks(self, nodes: Array | None = None) -> Array:
        """Return the projector onto the free directions at `nodes` (n,), by default at all nodes.

        The shape is (n, components, components).
        """
        xp = self.device.xp
        selection = slice(None) if nodes is None else nodes
        identity = self.device.asarray(np.eye(self.free.shape[1]))
        from_mask = self.free[selection][:, :, None] * identity
        if self.projectors is None or not len(self.projectors):
            return from_mask
        projector_index = xp.full(len(self.free), -1, dtype=np.int64)
        projector_index[self.oblique] = xp.arange(len(self.projectors))
        projector_index = projector_index[selection]
        from_walls = self.projectors[xp.maximum(projector_index, 0)]
        return xp.where(projector_index[:, None, None] < 0, from_mask, from_walls)
