"""Q1 operators assembled on the device from element matrices: the coarse multigrid levels."""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.space import Space
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.numbering import Groups


class Pattern:
    """Where a Q1 space's nonzero blocks lie, in the layout of `kernels/assembled.cu`."""

    def __init__(self, space: Space) -> None:
        self.space, device, xp = space, space.device, space.device.xp
        nodes = space.cell_nodes.astype(np.int64)
        keys = (nodes[:, :, None] * space.nodes + nodes[:, None, :]).ravel()
        self.sources = Groups.of(xp, keys)
        keys = keys[self.sources.firsts]
        self.rows, self.partners = keys // space.nodes, keys % space.nodes
        lengths = device.zeros(-(-space.nodes // device.row_slice) * device.row_slice, np.int64)
        bounds = xp.searchsorted(self.rows, xp.arange(space.nodes + 1))
        rank = xp.arange(len(keys)) - bounds[self.rows]
        lengths[: space.nodes] = bounds[1:] - bounds[:-1]
        width = device.row_slice
        ends = xp.cumsum(lengths.reshape(-1, width).max(axis=1))
        self.starts = xp.concatenate([device.zeros(1, np.int64), ends])
        self.places = (self.starts[self.rows // width] + rank) * width + self.rows % width
        self.on_diagonal = self.places[xp.flatnonzero(self.rows == self.partners)]
        self.columns = device.zeros(int(ends[-1]) * width, np.int32)
        self.columns[self.places] = self.partners.astype(np.int32)


class AssembledOperator:
    """Vectors are flat, node by node."""

    def __init__(self, pattern: Pattern, components: int, precision: Precision) -> None:
        self.pattern, self.space, device = pattern, pattern.space, pattern.space.device
        self.components, self.precision = components, precision
        self.size = self.space.nodes * components
        self._kernels = device.kernels(
            "assembled", precision, DIM=self.space.mesh.dim, WIDTH=components
        )
        slots = len(pattern.columns) // device.row_slice
        self._blocks = device.zeros((slots, components, components, device.row_slice), precision)

    def prepared(self, matrices: Array, upwinding: float) -> Array:
        """Element `matrices` for the nodes named; scalar ones stabilised if `upwinding` is set."""
        if upwinding:
            plain, matrices = matrices, self.space.device.empty(matrices.shape)
            self._kernels.upwind(self.space.cell_nodes.size, plain, upwinding, matrices)
        return self.space.constrained(matrices)

    def assemble(self, matrices: Array, upwinding: float = 0.0) -> None:
        """matrices: (cells, size, size)"""
        places, sources, matrices = (
            self.pattern.places,
            self.pattern.sources,
            self.prepared(matrices, upwinding),
        )
        self._kernels.assemble(
            len(places), sources.starts, sources.members, places, matrices, self._blocks
        )

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """result += factor * A vector"""
        pattern = self.pattern
        self.space.halo.zero_ghosts(result)
        self._kernels.add_product(
            self.space.nodes, pattern.starts, pattern.columns, self._blocks, factor, vector, result
        )
        self.space.halo.combine(result)

    def _blocks_at(self, places: Array) -> Array:
        width = self.space.device.row_slice
        return self._blocks.transpose(0, 3, 1, 2)[places // width, places % width]

    def nonzeros(self) -> Array:
        """(nonzeros, components, components), at the pattern's `rows` and `partners`."""
        return self._blocks_at(self.pattern.places).astype(np.float64)

    def diagonal(self) -> Array:
        blocks = self._blocks_at(self.pattern.on_diagonal)
        diagonal = blocks.reshape(len(blocks), -1)[:, :: self.components + 1].copy().ravel()
        self.space.halo.combine(diagonal)
        return diagonal


def coarsen_matrices(mesh: Forest, matrices: Array) -> Array:
    """The Galerkin products of Q1 element `matrices` on the next coarser mesh."""
    assert mesh.coarsening is not None
    device, nesting = mesh.device, mesh.coarsening.nesting
    kernels = device.kernels("assembled", DIM=mesh.dim, WIDTH=matrices.shape[1] >> mesh.dim)
    coarse = device.empty((len(nesting.children), *matrices.shape[1:]))
    kernels.coarsen(coarse.size >> mesh.dim, nesting.children, nesting.spans, matrices, coarse)
    return mesh.comm.sum(coarse) if mesh.coarsening.gathers else coarse
