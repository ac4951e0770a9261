"""Laminates: the properties of a mixture whose materials lie in thin, parallel layers.

A cell that an interface cuts is such a mixture. Along the layers all materials share one strain
rate or temperature gradient, so the arithmetic mean holds. Across them they share one traction or
heat flux, so the harmonic mean holds. No single mean suits both.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import RAMP_DISTANCE, quadrature
from gpugeo.fem.space import Space
from gpugeo.materials.tensors import entry, index_pairs
from gpugeo.mesh.roots import lattice

LEAST_MIXING = 1e-9
"""A cell is pure if the fraction of some material is this near to 1 throughout."""
SINGLE_INTERFACE_POWER = 4
"""How quickly the slope of a single interface is distrusted, as a second one enters the cell"""
_TINY = 1e-300


def shear_part(tensor: Array, normal: Array, xp: Any) -> Array:
    """Return the part of a symmetric `tensor` that shears along layers with the unit `normal`.

    It is n t^T + t n^T, where t is the part of `tensor` n that lies in the layers.
    """
    axes = range(len(normal))
    traction = [sum(entry(tensor, a, b) * normal[b] for b in axes) for a in axes]
    across = sum(traction[a] * normal[a] for a in axes)
    along = [traction[a] - across * normal[a] for a in axes]
    pairs = index_pairs(len(normal))
    return xp.stack([normal[a] * along[b] + along[a] * normal[b] for a, b in pairs])


@dataclass(frozen=True)
class ViscosityTensor:
    """The viscosity at the quadrature points, which is isotropic if it has no `normal`."""

    stretching: Array
    """(cells, points): that of stretching along the layers"""
    shear: Array
    """(cells, points): that of shear along them, which is `stretching` itself if it is isotropic"""
    normal: Array | None = None
    """(dim, cells, points): the layers' unit normal"""
    of_parts: tuple[Array, ...] = ()
    """The viscosities that were mixed, each in its own cells"""

    @classmethod
    def isotropic(cls, viscosity: Array) -> "ViscosityTensor":
        return cls(viscosity, viscosity)

    @property
    def mean(self) -> Array:
        """The one viscosity (cells, points) that outputs show: the geometric mean of the two."""
        if self.normal is None:
            return self.stretching
        return self.stretching * (self.shear / self.stretching) ** 0.5

    def apply(self, function: Any) -> "ViscosityTensor":
        """Return the tensor with `function` applied to both of its viscosities."""
        stretching = function(self.stretching)
        shear = stretching if self.normal is None else function(self.shear)
        return replace(self, stretching=stretching, shear=shear)

    def __sub__(self, other: "ViscosityTensor") -> "ViscosityTensor":
        """Return the difference from a tensor with the same layers."""
        if self.normal is None and other.normal is None:
            return ViscosityTensor.isotropic(self.stretching - other.stretching)
        normal = other.normal if self.normal is None else self.normal
        return ViscosityTensor(self.stretching - other.stretching, self.shear - other.shear, normal)

    def stress(self, strain_rate: Array, xp: Any) -> Array:
        """Return the stress for a `strain_rate`; both are (components, cells, points)."""
        stress = 2 * self.stretching * strain_rate
        if self.normal is not None:
            stress -= 2 * (self.stretching - self.shear) * shear_part(strain_rate, self.normal, xp)
        return stress

    def laminate_coefficients(self, xp: Any) -> Array | None:
        """Return the `laminate` of `ViscousCoefficients`."""
        if self.normal is None:
            return None
        return xp.concatenate([(1 - self.shear / self.stretching)[None], self.normal])


def interface_normals(space: Space, fractions: Array | None) -> Array:
    """Return the unit normal (dim, cells, points) of the interface in each cell.

    It follows from how the volume `fractions` (materials, cells, points) vary within the cell.
    Where they do not, the layers are taken to be horizontal.
    """
    xp = space.device.xp
    normals = xp.stack(space.geometry.up)
    if fractions is None:
        return normals
    spread = (fractions.max(axis=2) - fractions.min(axis=2)).max(axis=0)
    cut = xp.flatnonzero(spread > LEAST_MIXING)
    if len(cut):
        directions = _reference_normals(space, fractions[:, cut])
        gradient = space.geometry.physical_gradient(directions, cut)
        normals[:, cut] = gradient / xp.sqrt((gradient * gradient).sum(axis=0))
    return normals


def _reference_normals(space: Space, fractions: Array) -> Array:
    """Return the normal (n, dim) on the reference cell, for `fractions` (materials, n, points).

    Folding and necking grow from an interface's slope, which must then be right to a few percent.
    The steepest direction is not, and serves only for a thin layer or a stirred mixture.
    """
    xp = space.device.xp
    steepest = _steepest_directions(space, fractions)
    slabs = space.device.asarray(_slab_means(space.mesh.dim))
    # Each is (materials, n, dim): the mean over a slab of points across each axis.
    low, middle, high = (fractions @ slab for slab in slabs)
    side = xp.sign(((high - low) * steepest).sum(axis=2, keepdims=True))
    # Every interface is seen from the materials on both of its sides.
    rise = (side * (high - low)).sum(axis=0) / 2
    variation = (xp.abs(high - middle) + xp.abs(middle - low)).sum(axis=0) / 2
    monotony = _squared_length(rise) / (_squared_length(variation) + _TINY)
    trust = monotony**SINGLE_INTERFACE_POWER
    single = _single_interface_normals(rise, xp)
    return trust * single / xp.sqrt(_squared_length(single) + _TINY) + (1 - trust) * steepest


def _squared_length(vectors: Array) -> Array:
    return (vectors * vectors).sum(axis=1, keepdims=True)


def _single_interface_normals(rise: Array, xp: Any) -> Array:
    """Return a plane's normal (n, dim), from the `rise` (n, dim) of a fraction along each axis.

    Seen as a height along the axis of the largest rise, the plane has the slopes rise / distance
    along the others, however near it lies to a face. That holds less as it only clips a corner.
    """
    slopes = rise / RAMP_DISTANCE
    largest = xp.abs(slopes).max(axis=1, keepdims=True)
    at_corner = xp.minimum(_squared_length(slopes) / (largest**2 + _TINY) - 1, 1.0)
    along_height = 1 + at_corner * (xp.minimum(largest, 1.0) - 1)
    return xp.where(xp.abs(slopes) == largest, xp.sign(slopes) * along_height, slopes)


def _slab_means(dim: int) -> np.ndarray:
    """Return (3, points, dim): the weights of a mean over each slab of points across each axis."""
    weights = (lattice([3] * dim) == np.arange(3)[:, None, None]) * quadrature(dim)[1][:, None]
    return weights / weights.sum(axis=1, keepdims=True)


def _steepest_directions(space: Space, fractions: Array) -> Array:
    """Return the direction (n, dim) on the reference cell in which `fractions` vary most.

    It is the leading eigenvector of the structure tensor, the sum of g g^T over the gradients g of
    all fractions (materials, n, points). The two sides of a thin layer do not cancel in that sum.
    """
    xp = space.device.xp
    differences = space.device.asarray(_block_differences(space.mesh.dim))
    gradients = [fractions @ difference for difference in differences]
    entries = [
        (first * second).sum(axis=2).sum(axis=0) for first in gradients for second in gradients
    ]
    structure = xp.stack(entries, axis=1).reshape(-1, len(gradients), len(gradients))
    return xp.linalg.eigh(structure)[1][:, :, -1]


def _block_differences(dim: int) -> np.ndarray:
    """Return (dim, points, blocks): the gradient in each block of 2^dim neighbouring points."""
    offsets = lattice([3] * dim)[:, None] - lattice([2] * dim)
    is_in_block = ((offsets == 0) | (offsets == 1)).all(axis=2)
    return np.stack([is_in_block * (2.0 * offsets[:, :, axis] - 1) for axis in range(dim)])
