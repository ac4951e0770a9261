"""Cells dealt into the batches that cell kernels work on."""

import numpy as np

from gpugeo.device import Array, Precision, Schedule
from gpugeo.mesh.colouring import patches
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.numbering import HANGING_LINES

_INTERIOR = 1 << 20


class Batches:
    """`cells` is (batches, lanes), with -1 in padding lanes; `schedule` is their order."""

    def __init__(
        self, mesh: Forest, precision: Precision, coloured: bool = True, on_rim: Array | None = None
    ) -> None:
        """Kernels that write to no node need no colours. Cells `on_rim` (cells,) come first."""
        device, xp = mesh.device, mesh.device.xp
        self.mesh, self.precision = mesh, precision
        self.lanes = device.lanes(precision)
        patch, colour = xp.arange(mesh.cells) // 32, device.zeros(mesh.cells, np.int32)
        if coloured:
            patch, colour = patches(mesh, device.patch_cells)
        if on_rim is not None:
            colour = colour + _INTERIOR * ~on_rim
        # Where every cell is its own patch, a whole colour is one launch.
        key = (colour.astype(np.int64) << 32) + (patch if device.patch_cells > 1 else 0)
        order = xp.argsort(key, kind="stable")
        keys, counts = (device.to_host(a) for a in xp.unique(key, return_counts=True))

        unit = self.lanes * device.batch_multiple(mesh.dim)
        slots = np.concatenate([[0], np.cumsum(-(-counts // unit) * unit)])
        firsts = np.cumsum(counts) - counts
        colour_starts = np.flatnonzero(np.diff(keys >> 32, prepend=-1, append=-1))
        self.schedule = Schedule(
            slots // self.lanes,
            tuple(colour_starts.tolist()),
            len(set(keys[keys >> 32 < _INTERIOR] >> 32)),
        )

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


def mark_runs(table: np.ndarray, degree: int) -> None:
    """Flag the runs of `kernels/runs.cuh` in a table of nodes and masks (batches, rows, lanes)."""
    batches, rows, lanes = table.shape
    lines = table[:, :-1].reshape(batches, (rows - 1) // (degree + 1), degree + 1, lanes)
    steps = np.arange(degree + 1)[:, None] + degree * np.arange(lanes)
    in_order = (lines - lines[:, :, :1, :1] == steps).all(axis=(1, 2, 3))
    table[in_order & ~(table[:, -1] & HANGING_LINES).any(axis=1), -1, 0] |= np.int32(-(2**31))


def pack_coefficients(mesh: Forest, cells: Array, fields: list[Array], packed: Array) -> None:
    """Fill `packed` (rows, fields, points, lanes) from fields (cells, points)."""
    pack = mesh.device.kernels("pack", packed.dtype.type).pack
    rows, count, points, _ = packed.shape
    for k, field in enumerate(fields):
        pack(rows * points, cells, field, points, k * points, count * points, packed)
