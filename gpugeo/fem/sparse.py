"""Sparse matrices on the device, for level transfers, integrals over walls and sums by group."""

import numpy as np

from gpugeo.device import Array, Device


class SparseMatrix:
    """A matrix in compressed rows that acts on each component of a field, in its precision."""

    def __init__(self, device: Device, row_count: int, entries: tuple[Array, Array, Array]) -> None:
        """entries: rows, columns and weights; those of a row are summed in the order given"""
        xp = device.xp
        rows, columns, weights = entries
        order = xp.argsort(rows, kind="stable")
        self.device, self.rows = device, row_count
        bounds = xp.arange(row_count + 1, dtype=rows.dtype)
        self._starts = xp.searchsorted(rows[order], bounds).astype(np.int32)
        self._columns = columns[order].astype(np.int32)
        # A transfer's weights are mostly halves and quarters, which need no float64 copy.
        narrow = weights.astype(np.float32)
        self._exact = (narrow if bool((narrow == weights).all()) else weights)[order]
        self._weights = {self._exact.dtype.type: self._exact}

    def multiply(self, vector: Array, result: Array) -> None:
        """result (rows, components) = matrix vector (columns, components); both may be flat."""
        precision = result.dtype.type
        if precision not in self._weights:
            self._weights[precision] = self._exact.astype(precision)
        kernels = self.device.kernels(
            "sparse", precision, WIDTH=result.size // self.rows if self.rows else 1
        )
        kernels.multiply_rows(
            self.rows, self._starts, self._columns, self._weights[precision], vector, result
        )

    def __matmul__(self, vector: Array) -> Array:
        """For a scalar field, of any shape."""
        result = self.device.empty(self.rows)
        self.multiply(self.device.asarray(vector), result)
        return result


class GroupSums:
    """Sums of values (n,) by their `groups` (n,), in a fixed order and with no long loop."""

    def __init__(self, device: Device, groups: Array, count: int) -> None:
        xp = device.xp
        order = xp.argsort(groups, kind="stable")
        # Runs of at most 64 values are summed first.
        runs, numbers = xp.unique(
            (groups[order].astype(np.int64) << 32) + xp.arange(len(order)) // 64,
            return_inverse=True,
        )
        self._runs = SparseMatrix(device, len(runs), (numbers, order, xp.ones(len(order))))
        self._groups = SparseMatrix(
            device, count, (runs >> 32, xp.arange(len(runs)), xp.ones(len(runs)))
        )

    def __call__(self, values: Array) -> Array:
        return self._groups @ (self._runs @ values)
