"""The reference cell [0, 1]^dim: Gauss points, on the host."""

import numpy as np

from gpugeo.mesh.roots import lattice

GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


def quadrature(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (3^dim, dim) and weights (3^dim,)."""
    digits = lattice([3] * dim)
    return GAUSS_POINTS[digits], GAUSS_WEIGHTS[digits].prod(axis=1)
