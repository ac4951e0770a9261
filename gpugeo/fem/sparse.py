"""Sparse matrices on the device, for level transfers and integrals over walls."""

import numpy as np

from gpugeo.device import Array, Device, Precision


class SparseMatrix:
    """A matrix in compressed rows that acts on each component of a field."""

    def __init__(
        self,
        device: Device,
        row_count: int,
        entries: tuple[Array, Array, Array],
        precision: Precision = np.float64,
    ) -> None:
        """entries: rows, columns and weights, in any order"""
        xp = device.xp
        rows, columns, weights = entries
        # By column too, so that the order of a sum does not depend on the order of the entries.
        order = xp.argsort((rows.astype(np.int64) << 32) + columns, kind="stable")
        self.device, self.rows, self.precision = device, row_count, precision
        bounds = xp.arange(row_count + 1, dtype=rows.dtype)
        self._starts = xp.searchsorted(rows[order], bounds).astype(np.int32)
        self._columns = columns[order].astype(np.int32)
        self._weights = weights[order].astype(precision)

    def multiply(self, vector: Array, result: Array) -> None:
        """result (rows, components) = matrix vector (columns, components); both may be flat."""
        kernels = self.device.kernels("sparse", self.precision, WIDTH=result.size // self.rows)
        kernels.multiply_rows(self.rows, self._starts, self._columns, self._weights, vector, result)
