"""Gauss-Legendre quadrature on the reference cell [0, 1]^dim, on the host."""

import numpy as np

from gpugeo.mesh.roots import lattice

GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
"""The points of the three-point rule on [0, 1], which is exact up to degree 5."""

GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
"""The weights of that rule, which sum to 1."""


def quadrature(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tensor-product rule's points (3^dim, dim) and weights (3^dim,), x fastest."""
    indices = lattice([3] * dim)
    return GAUSS_POINTS[indices], GAUSS_WEIGHTS[indices].prod(axis=1)
