"""Sparse matrices on the device, for multigrid transfers, boundary integrals and sums by group."""

import numpy as np

from gpugeo.device import Array, Device

PARTIAL_SUM_LENGTH = 64
"""The most values in a partial sum of `GroupSums`, so that no thread has a long loop."""


class SparseMatrix:
    """A CSR matrix that acts on each component of a field, in the field's precision.

    It is built from the `rows`, `columns` and `values` of its entries, each (nonzeros,). The
    entries of a row are summed in the order given.
    """

    def __init__(
        self, device: Device, row_count: int, rows: Array, columns: Array, values: Array
    ) -> None:
        xp = device.xp
        self.device = device
        self.row_count = row_count
        order = xp.argsort(rows, kind="stable")
        row_numbers = xp.arange(row_count + 1, dtype=rows.dtype)
        self._row_starts = xp.searchsorted(rows[order], row_numbers).astype(np.int32)
        self._columns = columns[order].astype(np.int32)
        # A transfer's weights are mostly halves and quarters, which need no float64 copy.
        single = values.astype(np.float32)
        single_is_exact = bool((single == values).all())
        self._exact_values = (single if single_is_exact else values)[order]
        self._values_by_precision = {self._exact_values.dtype.type: self._exact_values}

    def multiply(self, vector: Array, result: Array) -> None:
        """Set `result` (rows, components) to the product with `vector` (columns, components).

        Both may be flat.
        """
        precision = result.dtype.type
        if precision not in self._values_by_precision:
            self._values_by_precision[precision] = self._exact_values.astype(precision)
        values = self._values_by_precision[precision]
        components = result.size // self.row_count if self.row_count else 1
        kernels = self.device.kernels("sparse", precision, WIDTH=components)
        kernels.multiply_rows(
            self.row_count, self._row_starts, self._columns, values, vector, result
        )

    def __matmul__(self, vector: Array) -> Array:
        """Return the product (rows,) with a scalar `vector`, which is read as flat."""
        result = self.device.empty(self.row_count)
        self.multiply(self.device.asarray(vector), result)
        return result


class GroupSums:
    """A segmented sum of n values into `count` groups, given the `groups` (n,) of the values.

    The order of summation is fixed, so results repeat bit for bit. Partial sums are taken first,
    and are then summed by group.
    """

    def __init__(self, device: Device, groups: Array, count: int) -> None:
        xp = device.xp
        order = xp.argsort(groups, kind="stable")
        # A partial sum's key has the group in the high 32 bits, and the stretch in the low.
        keys, partial_sum = xp.unique(
            (groups[order].astype(np.int64) << 32) + xp.arange(len(order)) // PARTIAL_SUM_LENGTH,
            return_inverse=True,
        )
        partials = len(keys)
        self._to_partials = SparseMatrix(device, partials, partial_sum, order, xp.ones(len(order)))
        self._to_groups = SparseMatrix(
            device, count, keys >> 32, xp.arange(partials), xp.ones(partials)
        )

    def __call__(self, values: Array) -> Array:
        """Return the sum of `values` (n,) in each group, on this rank: (count,)."""
        return self._to_groups @ (self._to_partials @ values)
