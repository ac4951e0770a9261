"""Symmetric tensors, stored as their upper triangles row by row: (dim (dim + 1) / 2, ...)."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from gpugeo.device import Array

_LODE_FACTOR = -1.5 * math.sqrt(3)
"""sin(3 L) is this times J3 / J2^(3/2)."""


def index_pairs(dim: int) -> list[tuple[int, int]]:
    """Return the row and column of each stored component."""
    return list(combinations_with_replacement(range(dim), 2))


def _dim(tensor: Array) -> int:
    return {3: 2, 6: 3}[len(tensor)]


def entry(tensor: Array, row: int, column: int) -> Array:
    return tensor[index_pairs(_dim(tensor)).index((min(row, column), max(row, column)))]


def symmetric_part(gradient: Array, xp: Any) -> Array:
    """Return (g + g^T) / 2 of a gradient (dim, dim, ...)."""
    return xp.stack([(gradient[a, b] + gradient[b, a]) / 2 for a, b in index_pairs(len(gradient))])


def full_tensor(tensor: Array, xp: Any) -> Array:
    """Return all the components: (dim, dim, ...)."""
    axes = range(_dim(tensor))
    return xp.stack([xp.stack([entry(tensor, a, b) for b in axes]) for a in axes])


def double_dot(first: Array, second: Array) -> Array:
    """Return the double contraction first : second."""
    components = enumerate(index_pairs(_dim(first)))
    return sum(first[k] * second[k] * (1 if a == b else 2) for k, (a, b) in components)


def invariant(tensor: Array, xp: Any) -> Array:
    """Return the second invariant, sqrt(t:t / 2)."""
    return xp.sqrt(double_dot(tensor, tensor) / 2)


def trace(tensor: Array) -> Array:
    return sum(entry(tensor, axis, axis) for axis in range(_dim(tensor)))


def subtract_from_diagonal(tensor: Array, scalar: Array, xp: Any) -> Array:
    """Return tensor - scalar I."""
    components = enumerate(index_pairs(_dim(tensor)))
    return xp.stack([tensor[k] - scalar if a == b else tensor[k] for k, (a, b) in components])


def deviator(tensor: Array, xp: Any) -> Array:
    return subtract_from_diagonal(tensor, trace(tensor) / _dim(tensor), xp)


@dataclass(frozen=True)
class _LodeTerms:
    size: Array
    """The deviator's invariant"""
    unit: Array
    """The deviator over that"""
    square: Array
    """The matrix square of `unit`"""
    sine: Array
    """sin(3 L)"""


def _lode_terms(tensor: Array, xp: Any) -> _LodeTerms:
    unit = deviator(tensor, xp)
    size = invariant(unit, xp) + 1e-150
    unit = unit / size
    products = [
        sum(entry(unit, a, c) * entry(unit, c, b) for c in range(3)) for a, b in index_pairs(3)
    ]
    square = xp.stack(products)
    sine = _LODE_FACTOR * double_dot(square, unit) / 3
    return _LodeTerms(size, unit, square, xp.minimum(xp.maximum(sine, -1.0), 1.0))


def lode_angle(tensor: Array, xp: Any) -> Array:
    """Return L = asin(-(3 sqrt(3) / 2) J3 / J2^(3/2)) / 3, in radians, with tension positive.

    It is pi / 6 in triaxial compression, and 0 in shear and so in all of plane strain.
    """
    return 0 * tensor[0] if _dim(tensor) == 2 else xp.arcsin(_lode_terms(tensor, xp).sine) / 3


def lode_gradient(tensor: Array, xp: Any) -> Array:
    """Return g in dL = g : d(tensor), in 3-D. At a triaxial state, where it jumps, it is 0."""
    terms = _lode_terms(tensor, xp)
    slope = _LODE_FACTOR * deviator(terms.square, xp) - 1.5 * terms.sine * terms.unit
    # The small number keeps cos(3 L) from vanishing at a triaxial state.
    cosine = xp.sqrt(1 - terms.sine * terms.sine + 1e-12)
    return slope / (3 * terms.size * cosine)
