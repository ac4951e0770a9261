"""Cells dealt into the batches that cell kernels work on."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array, Precision, Schedule
from gpugeo.mesh.box import BoxMesh


class Batches:
    """`cells` is (batches, lanes), with -1 in padding lanes; `schedule` is their order."""

    def __init__(self, mesh: BoxMesh, precision: Precision) -> None:
        device, xp = mesh.device, mesh.device.xp
        self.mesh, self.precision = mesh, precision
        self.lanes = device.lanes(precision)
        patch, colour = mesh.patches(device.patch_cells)
        # Where every cell is its own patch, a whole colour is one launch.
        key = colour.astype(np.int64) * mesh.cells + (patch if device.patch_cells > 1 else 0)
        order = xp.argsort(key, kind="stable")
        keys, counts = (device.to_host(a) for a in xp.unique(key, return_counts=True))

        unit = self.lanes * device.batch_multiple(mesh.dim)
        slots = np.concatenate([[0], np.cumsum(-(-counts // unit) * unit)])
        firsts = np.cumsum(counts) - counts
        colour_starts = np.flatnonzero(np.diff(keys // mesh.cells, prepend=-1, append=-1))
        self.schedule = Schedule(slots // self.lanes, tuple(colour_starts.tolist()))

        slot = xp.arange(int(slots[-1]))
        group = xp.searchsorted(device.asarray(slots), slot, side="right") - 1
        rank, count = slot - device.asarray(slots)[group], device.asarray(counts)[group]
        nearest = order[device.asarray(firsts)[group] + xp.minimum(rank, count - 1)]
        self._padded = nearest.astype(np.int32).reshape(-1, self.lanes)
        self.cells = xp.where(rank < count, nearest, -1).astype(np.int32).reshape(-1, self.lanes)

    def interleave(self, table: Array, dtype: type) -> Array:
        """(cells, k) as (batches, k, lanes); padding lanes repeat a cell of their patch."""
        packed = self.mesh.device.empty((len(self.cells), table.shape[1], self.lanes), dtype)
        packed[...] = table[self._padded].transpose(0, 2, 1)
        return packed

    @cached_property
    def sizes(self) -> Array:
        """(batches, dim, lanes)"""
        return self.interleave(self.mesh.size, self.precision)


def pack_coefficients(mesh: BoxMesh, cells: Array, fields: list[Array], packed: Array) -> None:
    """Fill `packed` (rows, fields, points, lanes) from fields (cells, points)."""
    pack = mesh.device.kernels("pack", packed.dtype.type).pack
    rows, count, points, _ = packed.shape
    for k, field in enumerate(fields):
        pack(rows * points, cells, field, points, k * points, count * points, packed)
