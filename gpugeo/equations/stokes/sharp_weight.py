"""The weight of sharp layers inside a cell, which the values at its points only approximate.

Those values give a cell its mass, but not the height of that mass. Nor can a linear pressure have
the kink that bears it. Between cells of different sizes both errors stir a layered fluid that
should rest, and under air they outweigh the flow itself. So along each vertical line of points the
materials are stacked as sharp layers, whose weight is integrated exactly. The kink is then added to
the pressure as a known term.

An array on lines is (cells, 3, lines) or (cells, 1, lines). Heights run from 0 to 1 up a cell.
"""

from dataclasses import dataclass
from typing import Any

from gpugeo.device import Array
from gpugeo.fem.reference import (
    GAUSS_POINTS,
    line_means,
    on_lines,
    partial_gauss_weights,
    partial_ramp_weights,
)
from gpugeo.fem.space import Space
from gpugeo.materials.laminate import LEAST_MIXING
from gpugeo.materials.model import MaterialOutputs

SHARP_ENOUGH = 0.9
"""Materials that are this far sorted into layers count as wholly so, which allows for noise."""
ORDER_TIE_BREAK = 1e-9
_TINY = 1e-30


@dataclass(frozen=True)
class SharpDensity:
    """What sharp layers add to the density as the load has it at the quadrature points."""

    correction: Array
    """(cells, points)"""
    cubic: Array
    """On lines: the coefficient of the third Legendre polynomial, which three points miss"""


def _cubic_coefficient(height: Array) -> Array:
    """Return that of the third Legendre polynomial, for a function that is 1 up to `height`."""
    squared = (2 * height - 1) ** 2
    return 7 / 16 * (5 * squared - 1) * (squared - 1)


def sharp_density(materials: MaterialOutputs) -> SharpDensity:
    """Return the terms for the interfaces between materials, and for a free surface."""
    space = materials.model.space
    device = space.device
    xp = device.xp
    state = materials.inputs.state
    fractions: Array = state.fractions
    load_weights = on_lines(
        materials.inputs.as_array(1.0 if state.load_weights is None else state.load_weights)
    )
    filled = line_means(load_weights)
    density = on_lines(materials.inputs.as_array(materials.density))
    cubic = line_means(density) * _cubic_coefficient(filled)
    correction = device.zeros(density.shape)

    is_mixed = state.outside_void(1 - fractions.max(axis=0)).max(axis=1) > LEAST_MIXING
    mixed = xp.flatnonzero(is_mixed)
    own_densities = [materials.inputs.as_array(own)[mixed] for own in materials.own_densities]
    if len(mixed):
        shares = on_lines(fractions[:, mixed])
        stack = _Stack.of(shares, filled[mixed], xp)
        masses = line_means(shares * on_lines(xp.stack(own_densities)))
        densities = masses / (line_means(shares) + _TINY)
        exact = stack.between(lambda height: xp.concatenate(partial_gauss_weights(height), axis=-2))
        correction[mixed] = stack.sharpness * (
            densities * (exact - shares * load_weights[mixed])
        ).sum(axis=0)
        of_layers = (densities * stack.between(_cubic_coefficient)).sum(axis=0)
        cubic[mixed] = cubic[mixed] + stack.sharpness * (of_layers - cubic[mixed])
    return SharpDensity(correction.reshape(space.point_shape), cubic)


@dataclass(frozen=True)
class _Stack:
    """The materials on some lines as layers, in the order of their centroids."""

    bottoms: Array
    tops: Array
    """These two are (materials, n, 1, lines)."""
    sharpness: Array
    """(n, 1, lines): 1 if the materials do lie so, and 0 if they are evenly mixed"""

    @classmethod
    def of(cls, shares: Array, filled: Array, xp: Any) -> "_Stack":
        """Stack materials with these `shares` (materials, n, 3, lines) of rock up to `filled`."""

        def ramps(height: Array) -> Array:
            return xp.concatenate(partial_ramp_weights(height, xp), axis=-2)

        rock = ramps(filled)
        fractions = shares * rock
        thicknesses = line_means(fractions)
        centroids = (fractions[:, :, 2:] - fractions[:, :, :1]) / (thicknesses + _TINY)
        order = xp.stack([own + index * ORDER_TIE_BREAK for index, own in enumerate(centroids)])
        bottoms = xp.stack([(thicknesses * (order < own)).sum(axis=0) for own in order])
        tops = bottoms + thicknesses

        evenly_mixed = thicknesses / (filled + _TINY) * rock
        if_sharp = ramps(tops) - ramps(bottoms) - evenly_mixed
        agreement = line_means(if_sharp * (fractions - evenly_mixed)).sum(axis=0)
        sortedness = agreement / (line_means(if_sharp**2).sum(axis=0) + LEAST_MIXING**2)
        return cls(bottoms, tops, xp.minimum(xp.maximum(sortedness / SHARP_ENOUGH, 0.0), 1.0))

    def between(self, integral: Any) -> Array:
        """Return each layer's part of a quantity, whose `integral` up to a height is given."""
        return integral(self.tops) - integral(self.bottoms)


@dataclass(frozen=True)
class PressureBulge:
    """The hydrostatic pressure within each cell, less its chord from the bottom to the top."""

    linear: Array
    """(cells, points): the part that the cell's own pressure can represent"""
    quadratic: Array
    """(cells, points): the rest, as far as a quadratic velocity feels it"""

    @classmethod
    def of(cls, space: Space, upward_force: Array, cubic: Array) -> "PressureBulge":
        """Integrate dP/dz = `upward_force` (cells, points), which also has this `cubic` term.

        With f = sum f_n L_n(s) for s from -1 to 1, the integral of L_n is
        (L_(n+1) - L_(n-1)) / (2 n + 1).
        """
        first = space.device.asarray(2 * GAUSS_POINTS - 1)[:, None]
        second = (3 * first**2 - 1) / 2
        half_height = space.geometry.widths[:, -1, None, None] / 2
        force = on_lines(upward_force)
        of_first = line_means(force * first)
        of_second = line_means(force * second)
        linear = -half_height * (of_first + of_second * first)
        quadratic = half_height * (of_first - cubic / 7) * second
        return cls(linear.reshape(space.point_shape), quadratic.reshape(space.point_shape))

    @property
    def whole(self) -> Array:
        return self.linear + self.quadratic

    def force(self, space: Space) -> Array:
        """Return the nodal force (nodes, dim) of the quadratic part, its integral times div v."""
        dim = space.mesh.dim
        stress = space.device.zeros((dim, dim, *space.point_shape))
        for axis in range(dim):
            stress[axis, axis] = self.quadratic
        return space.integrate(None, stress)
