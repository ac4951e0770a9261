"""Q1 operators assembled on the device from element matrices: the coarse multigrid levels."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.space import Space
from gpugeo.mesh.box import BoxMesh


class AssembledOperator:
    """The layout is described in `kernels/assembled.cu`. Vectors are flat, node by node."""

    def __init__(self, space: Space, components: int, precision: Precision) -> None:
        device, xp = space.device, space.device.xp
        self.space, self.components, self.precision = space, components, precision
        self.size = space.nodes * components
        self._kernels = device.kernels("assembled", precision, DIM=space.mesh.dim, WIDTH=components)

        nodes = space.cell_nodes.astype(np.int64)
        keys = (nodes[:, :, None] * space.nodes + nodes[:, None, :]).ravel()
        self._sources = xp.argsort(keys, kind="stable")
        keys = keys[self._sources]
        edge = xp.ones(1, dtype=bool)
        self._starts = xp.flatnonzero(xp.concatenate([edge, keys[1:] != keys[:-1], edge]))
        keys = keys[self._starts[:-1]]
        self._rows, self._partners = keys // space.nodes, keys % space.nodes
        rank = xp.arange(len(keys)) - xp.searchsorted(self._rows, self._rows)
        self._pitch, width = int(rank.max()) + 1, device.row_slice
        self._places = (self._rows // width * self._pitch + rank) * width + self._rows % width
        self._on_diagonal = self._places[self._rows == self._partners]

        slots = -(-space.nodes // width) * self._pitch
        self._columns = device.zeros(slots * width, np.int32)
        self._columns[self._places] = self._partners.astype(np.int32)
        self._blocks = device.zeros((slots, components, components, width), precision)

    def assemble(self, matrices: Array, upwinding: float = 0.0) -> None:
        """Sum `matrices` (cells, size, size), scalar ones stabilised if `upwinding` is set."""
        if upwinding:
            plain, matrices = matrices, self.space.device.empty(matrices.shape)
            self._kernels.upwind(self.space.cell_nodes.size, plain, upwinding, matrices)
        self._kernels.assemble(
            len(self._places), self._starts, self._sources, self._places, matrices, self._blocks
        )

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """result += factor * A vector"""
        self._kernels.add_product(
            self.space.nodes, self._columns, self._blocks, self._pitch, factor, vector, result
        )
        self.space.halo.accumulate(result)

    def _blocks_at(self, places: Array) -> Array:
        width = self.space.device.row_slice
        return self._blocks.transpose(0, 3, 1, 2)[places // width, places % width]

    def diagonal(self) -> Array:
        blocks = self._blocks_at(self._on_diagonal)
        return blocks.reshape(len(blocks), -1)[:, :: self.components + 1].ravel()

    @cached_property
    def _dense_places(self) -> Array:
        return self._rows * self.space.nodes + self._partners

    def dense(self) -> Array:
        """(size, size)"""
        nodes, width = self.space.nodes, self.components
        blocks = self.space.device.zeros((nodes * nodes, width, width))
        blocks[self._dense_places] = self._blocks_at(self._places).astype(np.float64)
        return (
            blocks.reshape(nodes, nodes, width, width).transpose(0, 2, 1, 3).reshape(self.size, -1)
        )


def coarsen_matrices(mesh: BoxMesh, matrices: Array) -> Array:
    """The Galerkin products of Q1 element `matrices` on the next coarser mesh."""
    device, coarsening = mesh.device, mesh.coarsening
    kernels = device.kernels("assembled", DIM=mesh.dim, WIDTH=matrices.shape[1] >> mesh.dim)
    coarse = device.empty((coarsening.mesh.cells, *matrices.shape[1:]))
    kernels.coarsen(
        len(coarse) * 4**mesh.dim, coarsening.children, coarsening.spans, matrices, coarse
    )
    return coarse
