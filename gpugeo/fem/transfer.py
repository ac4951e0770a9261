"""Prolongation from a Q1 space to a finer space that contains it, and restriction back."""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.reference import node_positions
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.box import Coarsening


class Transfer:
    """`prolongation` interpolates, and `restriction` is its transpose.

    Without a `coarsening`, both spaces lie on one mesh.
    """

    def __init__(
        self, fine: Space, coarse: Space, coarsening: Coarsening | None, precision: Precision
    ) -> None:
        rows, columns, weights = _interpolation(fine, coarse, coarsening)
        self.prolongation = SparseMatrix(
            fine.device, fine.nodes, (rows, columns, weights), precision
        )
        self.restriction = SparseMatrix(
            fine.device, coarse.nodes, (columns, rows, weights), precision
        )

    def coarse_free(self, free: Array) -> Array:
        """Which coarse values are free, (nodes, components): those that move no fixed one."""
        restriction = self.restriction
        touched = restriction.device.empty((restriction.rows, free.shape[1]), restriction.precision)
        restriction.multiply((~free).astype(restriction.precision), touched)
        return touched == 0


def _interpolation(
    fine: Space, coarse: Space, coarsening: Coarsening | None
) -> tuple[Array, Array, Array]:
    """Rows, columns and weights: each fine node is interpolated in a cell that holds it."""
    device, xp, dim = fine.device, fine.device.xp, fine.mesh.dim
    holder = xp.empty(fine.nodes, dtype=np.int64)
    # Of the cells around a node any may win: the spaces are nested, so all give the same row.
    holder[fine.cell_nodes.ravel()] = xp.arange(fine.cell_nodes.size)
    cell, local = holder // fine.cell_nodes.shape[1], holder % fine.cell_nodes.shape[1]
    rows = xp.arange(fine.nodes, dtype=np.int32)
    corners, weights = xp.zeros(fine.nodes, dtype=np.int32), xp.ones(fine.nodes)
    for axis in range(dim):
        position = device.asarray(node_positions(dim, fine.degree)[:, axis])[local]
        if coarsening:
            spans = coarsening.spans[:, :, axis][cell]
            position = (1 - position) * spans[:, 0] + position * spans[:, 1]
        position = position[rows]
        low, high = xp.flatnonzero(position < 1), xp.flatnonzero(position > 0)
        rows = xp.concatenate([rows[low], rows[high]])
        corners = xp.concatenate([corners[low], corners[high] + (1 << axis)])
        weights = xp.concatenate([(weights * (1 - position))[low], (weights * position)[high]])
    parent = coarsening.parents[cell] if coarsening else cell
    return rows, coarse.cell_nodes[parent[rows], corners], weights
