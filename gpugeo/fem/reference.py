"""The reference cell [0, 1]^dim: Gauss points and shape functions, on the host."""

import numpy as np

from gpugeo.mesh.box import lattice

GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


def quadrature(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (3^dim, dim) and weights (3^dim,)."""
    digits = lattice([3] * dim)
    return GAUSS_POINTS[digits], GAUSS_WEIGHTS[digits].prod(axis=1)


def node_positions(dim: int, degree: int) -> np.ndarray:
    """((degree + 1)^dim, dim)"""
    return lattice([degree + 1] * dim) / degree


def quadratic_shapes(points: np.ndarray) -> np.ndarray:
    """The Q2 shape functions at `points` (n, dim): (n, 3^dim)."""
    dim = points.shape[1]
    t = points - 0.5
    lines = np.stack([t * (2 * t - 1), 1 - 4 * t * t, t * (2 * t + 1)], axis=-1)
    return lines[:, np.arange(dim), lattice([3] * dim)].prod(axis=2)


def pressure_shapes(points: np.ndarray) -> np.ndarray:
    """The P1 shape functions, 1 and 2 x - 1 for each axis, at `points` (n, dim): (n, dim + 1)."""
    return np.column_stack([np.ones(len(points)), 2 * points - 1])
