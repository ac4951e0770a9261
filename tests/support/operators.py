"""Operators as products and as sparse matrices."""

import numpy as np
from scipy import sparse


def product(operator, vector):
    result = np.zeros_like(vector)
    operator.add(vector, result)
    return result


def assemble(space, matrices):
    width = matrices.shape[1] // space.cell_nodes.shape[1]
    unknowns = (space.cell_nodes[:, :, None] * width + np.arange(width)).reshape(len(matrices), -1)
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    return sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())))
