"""Q1 operators assembled on the device from element matrices: the coarse multigrid levels.

A matrix has one block (components, components) for each pair of coupled nodes, and is stored in
the sliced ELLPACK format of `kernels/assembled.cu`. Rows are taken `device.row_slice` at a time,
padded with zeros to the longest of them, and interleaved.
"""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.space import Space
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.groups import Groups


class Pattern:
    """The sparsity pattern of a Q1 space. Its nonzero blocks are numbered by row, then column."""

    rows: Array
    """The row of each nonzero block: (nonzeros,)."""
    partners: Array
    """The column of each nonzero block: (nonzeros,)."""
    contributions: Groups
    """The blocks (cell, corner, corner) of the element matrices, by the nonzero they add to."""
    slice_starts: Array
    """The offset of each slice in the padded storage, counted in blocks a row: (slices + 1,)."""
    storage_indices: Array
    """The index of each nonzero block in the padded storage: (nonzeros,)."""
    diagonal_indices: Array
    """The index of each diagonal block in the padded storage: (nodes,)."""
    padded_columns: Array
    """The column of each block of the padded storage, which is 0 in the padding."""

    def __init__(self, space: Space) -> None:
        self.space = space
        device = space.device
        xp = device.xp
        nodes = space.cell_nodes.astype(np.int64)
        keys = (nodes[:, :, None] * space.nodes + nodes[:, None, :]).ravel()
        self.contributions = Groups.by_value(xp, keys)
        keys = keys[self.contributions.firsts]
        self.rows = keys // space.nodes
        self.partners = keys % space.nodes

        slice_rows = device.row_slice
        slice_count = -(-space.nodes // slice_rows)
        row_starts = xp.searchsorted(self.rows, xp.arange(space.nodes + 1))
        row_lengths = device.zeros(slice_count * slice_rows, np.int64)
        row_lengths[: space.nodes] = row_starts[1:] - row_starts[:-1]
        slice_ends = xp.cumsum(row_lengths.reshape(-1, slice_rows).max(axis=1))
        self.slice_starts = xp.concatenate([device.zeros(1, np.int64), slice_ends])

        # A block's offset is that of its row's slice, plus its position within the row.
        offsets = xp.arange(len(keys)) - row_starts[self.rows]
        offsets += self.slice_starts[self.rows // slice_rows]
        self.storage_indices = offsets * slice_rows + self.rows % slice_rows
        self.diagonal_indices = self.storage_indices[xp.flatnonzero(self.rows == self.partners)]
        self.padded_columns = device.zeros(int(slice_ends[-1]) * slice_rows, np.int32)
        self.padded_columns[self.storage_indices] = self.partners.astype(np.int32)


class AssembledOperator:
    """A sparse matrix A on a Q1 space, without boundary conditions. Vectors are flat, node by node.

    Each rank stores the sum over its own cells, and a halo exchange completes each product.
    """

    def __init__(self, pattern: Pattern, components: int, precision: Precision) -> None:
        self.pattern = pattern
        self.space = pattern.space
        self.components = components
        self.precision = precision
        self.size = self.space.nodes * components
        device = self.space.device
        self._kernels = device.kernels(
            "assembled", precision, DIM=self.space.mesh.dim, WIDTH=components
        )
        length = len(pattern.padded_columns) // device.row_slice
        self._blocks = device.zeros((length, components, components, device.row_slice), precision)

    def prepare_matrices(self, matrices: Array, upwinding: float) -> Array:
        """Return element `matrices` ready for assembly, with hanging-node constraints applied.

        A nonzero `upwinding` first adds algebraic upwind diffusion of that strength. It is meant
        for scalar operators only.
        """
        if upwinding:
            stabilised = self.space.device.empty(matrices.shape)
            self._kernels.upwind(self.space.cell_nodes.size, matrices, upwinding, stabilised)
            matrices = stabilised
        return self.space.eliminate_hanging_nodes(matrices)

    def assemble(self, matrices: Array, upwinding: float = 0.0) -> None:
        """Set A to the sum of the element `matrices` (cells, size, size)."""
        pattern = self.pattern
        self._kernels.assemble(
            len(pattern.storage_indices),
            pattern.contributions.starts,
            pattern.contributions.members,
            pattern.storage_indices,
            self.prepare_matrices(matrices, upwinding),
            self._blocks,
        )

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """Compute result += factor * A vector."""
        self.space.halo.zero_ghosts(result)
        self._kernels.add_product(
            self.space.nodes,
            self.pattern.slice_starts,
            self.pattern.padded_columns,
            self._blocks,
            factor,
            vector,
            result,
        )
        self.space.halo.combine(result)

    def _blocks_at(self, indices: Array) -> Array:
        """Return the blocks (n, components, components) at `indices` (n,) of the padded storage."""
        slice_rows = self.space.device.row_slice
        return self._blocks.transpose(0, 3, 1, 2)[indices // slice_rows, indices % slice_rows]

    def nonzeros(self) -> Array:
        """Return the blocks in the pattern's order: (nonzeros, components, components), float64."""
        return self._blocks_at(self.pattern.storage_indices).astype(np.float64)

    def diagonal(self) -> Array:
        """Return the diagonal of A, summed over ranks: (size,)."""
        blocks = self._blocks_at(self.pattern.diagonal_indices)
        diagonal = blocks.reshape(len(blocks), -1)[:, :: self.components + 1].copy().ravel()
        self.space.halo.combine(diagonal)
        return diagonal


def coarsen_matrices(mesh: Forest, matrices: Array) -> Array:
    """Return the Q1 element matrices on the next coarser mesh, given the `matrices` on `mesh`.

    A coarse cell's matrix is the Galerkin product: the sum of P^T A P over its children.
    """
    assert mesh.coarsening is not None
    device = mesh.device
    nesting = mesh.coarsening.nesting
    corners = 2**mesh.dim
    kernels = device.kernels("assembled", DIM=mesh.dim, WIDTH=matrices.shape[1] // corners)
    coarse = device.empty((len(nesting.children), *matrices.shape[1:]))
    kernels.coarsen(coarse.size // corners, nesting.children, nesting.spans, matrices, coarse)
    return mesh.comm.sum(coarse) if mesh.coarsening.replicated else coarse
