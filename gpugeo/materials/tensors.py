"""Symmetric tensors as their upper triangles, row by row: (dim (dim + 1) / 2, ...)."""

import math
from itertools import combinations_with_replacement
from typing import Any

from gpugeo.device import Array

_LODE = -1.5 * math.sqrt(3)


def pairs(dim: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(dim), 2))


def _dim(tensor: Array) -> int:
    return {3: 2, 6: 3}[len(tensor)]


def entry(tensor: Array, a: int, b: int) -> Array:
    return tensor[pairs(_dim(tensor)).index((min(a, b), max(a, b)))]


def symmetric_part(gradient: Array, xp: Any) -> Array:
    """gradient: (dim, dim, ...)"""
    return xp.stack([(gradient[a, b] + gradient[b, a]) / 2 for a, b in pairs(len(gradient))])


def in_full(tensor: Array, xp: Any) -> Array:
    """(dim, dim, ...)"""
    axes = range(_dim(tensor))
    return xp.stack([xp.stack([entry(tensor, a, b) for b in axes]) for a in axes])


def contracted(first: Array, second: Array) -> Array:
    """first : second"""
    listed = enumerate(pairs(_dim(first)))
    return sum(first[k] * second[k] * (1 if a == b else 2) for k, (a, b) in listed)


def invariant(tensor: Array, xp: Any) -> Array:
    """sqrt(t:t / 2)"""
    return xp.sqrt(contracted(tensor, tensor) / 2)


def deviator(tensor: Array, xp: Any) -> Array:
    dim = _dim(tensor)
    mean = sum(entry(tensor, a, a) for a in range(dim)) / dim
    return xp.stack(
        [tensor[k] - mean if a == b else tensor[k] for k, (a, b) in enumerate(pairs(dim))]
    )


def _lode_parts(tensor: Array, xp: Any) -> tuple[Array, Array, Array, Array]:
    """The deviator's invariant; the deviator over that; its square; and sin(3 angle)."""
    unit = deviator(tensor, xp)
    size = invariant(unit, xp) + 1e-150
    unit = unit / size
    square = xp.stack(
        [sum(entry(unit, a, c) * entry(unit, c, b) for c in range(3)) for a, b in pairs(3)]
    )
    sine = _LODE * contracted(square, unit) / 3
    return size, unit, square, xp.minimum(xp.maximum(sine, -1.0), 1.0)


def lode_angle(tensor: Array, xp: Any) -> Array:
    """asin(-(3 sqrt(3) / 2) J3 / J2^(3/2)) / 3, in radians, with tension positive.

    It is pi / 6 in triaxial compression, and 0 in shear and so in all of plane strain.
    """
    return 0 * tensor[0] if _dim(tensor) == 2 else xp.arcsin(_lode_parts(tensor, xp)[3]) / 3


def lode_gradient(tensor: Array, xp: Any) -> Array:
    """g in d(angle) = g : d(tensor), in 3-D. At a triaxial state, where it jumps, it is 0."""
    size, unit, square, sine = _lode_parts(tensor, xp)
    slope = _LODE * deviator(square, xp) - 1.5 * sine * unit
    return slope / (3 * size * xp.sqrt(1 - sine * sine + 1e-12))
