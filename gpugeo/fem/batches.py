"""The grouping of cells into the batches that cell kernels work on.

A batch has one cell in each SIMD lane. Batches are ordered by colour and then by patch, so that
those that run at the same time write to no common node.
"""

import numpy as np

from gpugeo.device import Array, Precision, Schedule
from gpugeo.mesh.colouring import patches
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.numbering import HANGING_LINES

UNCOLOURED_PATCH_CELLS = 32
"""The number of consecutive cells in a patch, for kernels that need no colouring."""

_INTERIOR_COLOUR_OFFSET = 1 << 20
"""The offset that sorts the colours of interior cells after those of cells with shared nodes."""

_CONTIGUOUS_FLAG = np.int32(-(2**31))
"""The sign bit, which marks a batch's first mask if the batch is a run of `kernels/runs.cuh`."""


class Batches:
    """The cells of a mesh in batches, for kernels of one precision.

    Kernels that write to no node need not be `coloured`. Cells for which `touches_halo` (cells,)
    is true come first, so that the halo exchange can overlap the work on the others.
    """

    cells: Array
    """The cell in each lane, or -1 in a padding lane: (batches, lanes)."""
    schedule: Schedule
    """The division of the batches into patches and colours."""

    def __init__(
        self,
        mesh: Forest,
        precision: Precision,
        coloured: bool = True,
        touches_halo: Array | None = None,
    ) -> None:
        device = mesh.device
        xp = device.xp
        self.mesh = mesh
        self.precision = precision
        self.lanes = device.lanes(precision)

        cell_keys = _patch_keys(mesh, coloured, touches_halo)
        sorted_cells = xp.argsort(cell_keys, kind="stable")
        keys, sizes = (device.to_host(array) for array in xp.unique(cell_keys, return_counts=True))

        # Each patch is padded to whole batches. Offsets are counted in lanes.
        multiple = self.lanes * device.batch_multiple(mesh.dim)
        padded_starts = np.concatenate([[0], np.cumsum(-(-sizes // multiple) * multiple)])
        starts = np.cumsum(sizes) - sizes
        colours = keys >> 32
        colour_starts = np.flatnonzero(np.diff(colours, prepend=-1, append=-1))
        halo_colours = len(set(colours[colours < _INTERIOR_COLOUR_OFFSET]))
        self.schedule = Schedule(
            padded_starts // self.lanes, tuple(colour_starts.tolist()), halo_colours
        )

        lane = xp.arange(int(padded_starts[-1]))
        patch = xp.searchsorted(device.asarray(padded_starts), lane, side="right") - 1
        index_in_patch = lane - device.asarray(padded_starts)[patch]
        size = device.asarray(sizes)[patch]
        cells = sorted_cells[device.asarray(starts)[patch] + xp.minimum(index_in_patch, size - 1)]
        self._cells_with_repeats = cells.astype(np.int32).reshape(-1, self.lanes)
        cells = xp.where(index_in_patch < size, cells, -1)
        self.cells = cells.astype(np.int32).reshape(-1, self.lanes)

    def interleave(self, table: Array, dtype: type) -> Array:
        """Return `table` (cells, k) as (batches, k, lanes); padding repeats a cell of its patch."""
        packed = self.mesh.device.empty((len(self.cells), table.shape[1], self.lanes), dtype)
        packed[...] = table[self._cells_with_repeats].transpose(0, 2, 1)
        return packed


def _patch_keys(mesh: Forest, coloured: bool, touches_halo: Array | None) -> Array:
    """Return sort keys (cells,) with the colour in the high 32 bits, and the patch in the low."""
    device = mesh.device
    if coloured:
        patch, colour = patches(mesh, device.patch_cells)
    else:
        patch = device.xp.arange(mesh.cells) // UNCOLOURED_PATCH_CELLS
        colour = device.zeros(mesh.cells, np.int32)
    if touches_halo is not None:
        colour = colour + _INTERIOR_COLOUR_OFFSET * ~touches_halo
    # Where every cell is its own patch, a whole colour is one launch.
    return (colour.astype(np.int64) << 32) + (patch if device.patch_cells > 1 else 0)


def mark_contiguous_batches(table: np.ndarray, degree: int) -> None:
    """Flag, in place, the batches whose cells follow each other along x and have no hanging node.

    A CPU loads the nodes of such a batch as whole vectors. `table` is (batches, rows, lanes), with
    a row for each node of a cell and a last row for the mask of hanging nodes.
    """
    batches, rows, lanes = table.shape
    nodes_per_line = degree + 1
    lines = table[:, :-1].reshape(batches, (rows - 1) // nodes_per_line, nodes_per_line, lanes)
    contiguous_offsets = np.arange(nodes_per_line)[:, None] + degree * np.arange(lanes)
    is_contiguous = (lines - lines[:, :, :1, :1] == contiguous_offsets).all(axis=(1, 2, 3))
    has_hanging_nodes = (table[:, -1] & HANGING_LINES).any(axis=1)
    table[is_contiguous & ~has_hanging_nodes, -1, 0] |= _CONTIGUOUS_FLAG


def pack_coefficients(mesh: Forest, cells: Array, fields: list[Array], packed: Array) -> None:
    """Copy `fields`, each (cells, points), into `packed` (batches, fields, points, lanes).

    `cells` (batches, lanes) gives the cell in each lane. A lane with -1 gets zeros.
    """
    pack = mesh.device.kernels("pack", packed.dtype.type).pack
    batches, field_count, points, _ = packed.shape
    for index, field in enumerate(fields):
        pack(batches * points, cells, field, points, index * points, field_count * points, packed)
