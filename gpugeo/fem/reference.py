"""Gauss-Legendre quadrature on the reference cell [0, 1]^dim, and on parts of it."""

from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.roots import lattice

GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
"""The points of the three-point rule on [0, 1], which is exact up to degree 5."""

GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
"""The weights of that rule, which sum to 1."""

RAMP_MIDDLE = 13 / 18
"""Where the last Gauss point's ramp in `kernels/gauss_data.cuh` is 1/2: one minus its weight."""
RAMP_DISTANCE = 0.6742
"""That between the centroids of the first and the last ramp"""
RAMP_SLOPE = 2.5
"""The slope of the ramps, in reference coordinates."""


def quadrature(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tensor-product rule's points (3^dim, dim) and weights (3^dim,), x fastest."""
    indices = lattice([3] * dim)
    return GAUSS_POINTS[indices], GAUSS_WEIGHTS[indices].prod(axis=1)


def lagrange_shapes(height: Array | float) -> list[Array]:
    """Return the Lagrange polynomials of the three Gauss points, at a `height` from 0 to 1."""
    s = (height - 0.5) / float(GAUSS_POINTS[2] - 0.5)
    return [s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2]


def on_lines(values: Array) -> Array:
    """Return `values` (..., points) as (..., 3, lines), on the lines along the last axis."""
    return values.reshape(*values.shape[:-1], 3, values.shape[-1] // 3)


def line_means(values: Array) -> Array:
    """Return the mean (..., 1, lines) of `values` (..., 3, lines) along each line."""
    weights = enumerate(GAUSS_WEIGHTS.tolist())
    return sum(weight * values[..., k : k + 1, :] for k, weight in weights)


def tensor_product(factors: list[np.ndarray]) -> np.ndarray:
    """Return the Kronecker product of one matrix for each axis, x fastest."""
    product = np.ones((1, 1))
    for factor in factors:
        product = np.kron(factor, product)
    return product


def slice_weights(slices: int) -> np.ndarray:
    """Return (slices, 3): the mean of each Gauss point's ramp over each equal slice of [0, 1].

    The ramps, those of `kernels/gauss_data.cuh`, share a sub-cell's volume among the Gauss points.
    """
    last = np.diff(_ramp_integral(np.linspace(0, 1, slices + 1), np)) * slices
    first = last[::-1]
    return np.stack([first, 1 - last - first, last], axis=1)


def partial_ramp_weights(heights: Array, xp: Any) -> list[Array]:
    """Return, for each of the three Gauss points, its ramp's integral up to `heights` over all."""
    outer_weight, middle_weight, _ = GAUSS_WEIGHTS.tolist()
    last = _ramp_integral(heights, xp)
    first = outer_weight - _ramp_integral(1 - heights, xp)
    return [first / outer_weight, (heights - first - last) / middle_weight, last / outer_weight]


def _ramp_integral(x: Array, xp: Any) -> Array:
    """Return the integral from 0 to x of the last Gauss point's ramp, a line clipped to [0, 1]."""
    line = 0.5 + (x - RAMP_MIDDLE) * RAMP_SLOPE
    ramp = xp.minimum(xp.maximum(line, 0.0), 1.0)
    return (ramp**2 / 2 + xp.maximum(line - 1, 0.0)) / RAMP_SLOPE


def partial_gauss_weights(heights: Array) -> list[Array]:
    """Return, for each of the three Gauss points, its weight on [0, height] over that on [0, 1].

    A point's weight on an interval is the integral of its Lagrange polynomial there.
    """
    ratios = []
    for point in range(3):
        antiderivative = np.polyint(np.poly(np.delete(GAUSS_POINTS, point)))
        # A polynomial's value at 1 is the sum of its coefficients.
        cubic, quadratic, linear, _ = (antiderivative / antiderivative.sum()).tolist()
        ratios.append(((cubic * heights + quadratic) * heights + linear) * heights)
    return ratios
