"""Volume fractions and quadrature weights in the cells that surfaces cut.

A cut cell keeps its 3^dim Gauss points, so the operators need no special case. It is divided into
sub-cells, and the level sets say how much of each belongs to which material. Later surfaces lie
over earlier ones. Above the free surface is the void, and all that is not void is called rock.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import GAUSS_POINTS, quadrature
from gpugeo.fem.space import Space
from gpugeo.surfaces.level_set import LevelSet

NEGLIGIBLE_FRACTION = 1e-9
"""A cell with less rock than this is empty, and one with less void than this is full."""
BAND_DIAGONALS = 2.5
"""The half-width of the level set's band, in cell diagonals: enough for a cut cell's neighbours."""
OVERSHOOT_MARGIN = 0.1
"""How far a Q2 level set is assumed to overshoot its nodal values in a cell, over their range."""
RAMP_MIDDLE = 13 / 18
"""Where the last Gauss point's ramp in `kernels/gauss_data.cuh` is 1/2: one minus its weight."""
RAMP_SLOPE = 2.5
"""The slope of that ramp, in reference coordinates."""
_TINY_VOLUME = 1e-300
"""Added to a volume, so that an empty cell can be divided by it."""


@dataclass(frozen=True)
class CutCells:
    """How surfaces divide every cell of this rank, whether they cut it or not."""

    shares: Array
    """(surfaces + 1, cells, points): the fraction of the rock near each point that lies inside each
    surface and no later one. The last row is the fraction inside none. The free surface's is 0."""
    rock_fraction: Array
    """(cells,): the fraction of each cell that lies under the free surface"""
    weights: Array
    """(cells, points): factors on the Gauss weights, which integrate a load over the rock alone"""


def nodal_distances(space: Space, level_set: LevelSet) -> Array:
    """Return the signed distances (nodes,), exact in the cut cells and their neighbours."""
    diagonals = space.device.xp.sqrt((space.geometry.widths**2).sum(axis=1))
    bands = BAND_DIAGONALS * diagonals[space.mesh.slot_places(space.representatives)[0]]
    return level_set.distances(space.coordinates(), bands)


def cut_cells(space: Space, distances: Sequence[Array], free_surface: int, depth: int) -> CutCells:
    """Return how the surfaces with the signed `distances`, each (nodes,), divide the cells.

    `free_surface` is the free surface's index in `distances`, or -1 if there is none. A cut cell is
    integrated on 2^depth sub-cells along each axis.
    """
    device = space.device
    xp = device.xp
    sides = _sides_of_cells(space, distances)

    # All cells are first treated as uncut, and the cut ones then overwritten.
    fractions = _uncut_fractions(space, sides, free_surface)
    if free_surface < 0:
        rock_fraction = xp.ones(space.mesh.cells)
    else:
        rock_fraction = (sides[free_surface] < 0) * 1.0

    cut = xp.flatnonzero((sides == 0).any(axis=0)).astype(np.int32)
    volumes = _integrate_sub_cells(space, distances, sides, cut, free_surface, 2**depth)
    material_volumes = volumes.sum(axis=2, keepdims=True)
    rock = material_volumes.sum(axis=1, keepdims=True)
    is_full = rock > 1 - NEGLIGIBLE_FRACTION
    has_rock = rock > NEGLIGIBLE_FRACTION
    rock_fraction[cut] = xp.where(is_full, 1.0, rock * has_rock)[:, 0, 0]

    # A full cell has fractions of its own at each point. A cell that is partly void stands for its
    # rock stretched to fill it, and so has the same fractions at all points.
    at_points = volumes / device.asarray(quadrature(space.mesh.dim)[1])
    cut_fractions = xp.where(
        is_full,
        at_points / (at_points.sum(axis=1, keepdims=True) + _TINY_VOLUME),
        material_volumes / (rock + _TINY_VOLUME),
    )
    with_rock = xp.flatnonzero(has_rock[:, 0, 0])
    fractions[:, cut[with_rock]] = cut_fractions[with_rock].transpose(1, 0, 2)

    weights = rock_fraction[:, None] + device.zeros(space.point_shape)
    weights[cut] = _load_weights(space, volumes, rock_fraction[cut])
    return CutCells(fractions, rock_fraction, weights)


def _sides_of_cells(space: Space, distances: Sequence[Array]) -> Array:
    """Return (surfaces, cells): -1 where a cell is inside a surface, 1 outside, and 0 if cut."""
    xp = space.device.xp
    in_cells = [distance[space.cell_nodes] for distance in distances]
    lowest = xp.stack([values.min(axis=1) for values in in_cells])
    highest = xp.stack([values.max(axis=1) for values in in_cells])
    margin = OVERSHOOT_MARGIN * (highest - lowest)
    is_outside = lowest > margin
    is_inside = highest < -margin
    return is_outside.astype(np.int32) - is_inside.astype(np.int32)


def _uncut_fractions(space: Space, sides: Array, free_surface: int) -> Array:
    """Return (surfaces + 1, cells, points): 1 for the last surface that wholly contains a cell."""
    surface_count = len(sides)
    fractions = space.device.zeros((surface_count + 1, *space.point_shape))
    uncovered = space.device.xp.ones(space.mesh.cells)
    for surface in reversed(range(surface_count)):
        if surface != free_surface:
            fractions[surface] = (uncovered * (sides[surface] < 0))[:, None]
            uncovered = uncovered * (sides[surface] >= 0)
    fractions[surface_count] = uncovered[:, None]
    return fractions


def _integrate_sub_cells(
    space: Space,
    distances: Sequence[Array],
    sides: Array,
    cut: Array,
    free_surface: int,
    subdivisions: int,
) -> Array:
    """Return the volume of each surface's material near each Gauss point of the cells `cut` (n,).

    The result is (n, surfaces + 1, points), as fractions of the cell. The last material is the rock
    that is inside no surface.
    """
    device = space.device
    surface_count = len(distances)
    at_points = device.xp.stack([space.values(distance) for distance in distances])
    volumes = device.zeros((len(cut), surface_count + 1, space.point_shape[1]))
    device.kernels("cut_cells", DIM=space.mesh.dim, DEGREE=2).integrate_cut_cells(
        len(cut), cut, surface_count, free_surface, at_points[0].size, at_points, sides,
        subdivisions, device.asarray(_slice_weights(subdivisions)), volumes,
    )  # fmt: skip
    return volumes


def _slice_weights(slices: int) -> np.ndarray:
    """Return (slices, 3): the mean of each Gauss point's ramp over each equal slice of [0, 1].

    The ramps, those of `kernels/gauss_data.cuh`, share a sub-cell's volume among the Gauss points.
    """
    edges = np.linspace(0, 1, slices + 1)
    # The last point's ramp is this line clipped to [0, 1], and the first's is its mirror image.
    line = 0.5 + (edges - RAMP_MIDDLE) * RAMP_SLOPE
    antiderivative = np.clip(line, 0, 1) ** 2 / 2 + np.maximum(line - 1, 0)
    last = np.diff(antiderivative) * slices / RAMP_SLOPE
    first = last[::-1]
    return np.stack([first, 1 - last - first, last], axis=1)


def _load_weights(space: Space, volumes: Array, rock_fraction: Array) -> Array:
    """Return the factors (n, points) on the Gauss weights that integrate over the rock alone.

    `volumes` (n, surfaces + 1, points) and `rock_fraction` (n,) are those of the cut cells. Along
    each vertical line of three Gauss points, the rock is taken to fill the cell from the bottom.
    """
    device = space.device
    vertical_lines = space.point_shape[1] // 3
    horizontal_weights = device.asarray(quadrature(space.mesh.dim - 1)[1])
    heights = volumes.sum(axis=1).reshape(len(volumes), 3, vertical_lines).sum(axis=1)
    heights *= (rock_fraction > 0)[:, None] / horizontal_weights
    return device.xp.concatenate(_partial_gauss_weights(heights), axis=1)


def _partial_gauss_weights(heights: Array) -> list[Array]:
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
