"""Volume fractions and quadrature weights in the cells that surfaces cut.

A cut cell keeps its 3^dim Gauss points, so the operators need no special case. It is divided into
sub-cells, and the level sets say how much of each belongs to which material. Later surfaces lie
over earlier ones. Above the free surface is the void, and all that is not void is called rock.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import (
    GAUSS_POINTS,
    lagrange_shapes,
    on_lines,
    partial_gauss_weights,
    quadrature,
    slice_weights,
)
from gpugeo.fem.space import Space
from gpugeo.surfaces.level_set import LevelSet

NEGLIGIBLE_FRACTION = 1e-9
"""A cell with less rock than this is empty, and one with less void than this is full."""
BAND_DIAGONALS = 2.5
"""The half-width of the level set's band, in cell diagonals: enough for a cut cell's neighbours."""
OVERSHOOT_MARGIN = 0.1
"""How far a Q2 level set is assumed to overshoot its nodal values in a cell, over their range."""
LEAST_STRESS_WEIGHT = 0.1
"""Relative to a cut cell's fraction of rock: the least weight of a point in its stiffness. The
velocity there must stay determined, and multigrid needs a modest contrast."""
ON_FACE = 1e-8
"""Relative to the domain's height: a surface that is no further above a face lies on it."""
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
    stress_weights: Array
    """(cells, points): such factors that are all positive, as a stiffness needs"""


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

    # A point with no rock near it takes the fractions of its cell.
    at_points = volumes / device.asarray(quadrature(space.mesh.dim)[1])
    cut_fractions = xp.where(
        at_points.sum(axis=1, keepdims=True) > NEGLIGIBLE_FRACTION,
        at_points / (at_points.sum(axis=1, keepdims=True) + _TINY_VOLUME),
        material_volumes / (rock + _TINY_VOLUME),
    )
    with_rock = xp.flatnonzero(has_rock[:, 0, 0])
    fractions[:, cut[with_rock]] = cut_fractions[with_rock].transpose(1, 0, 2)

    weights = rock_fraction[:, None] + device.zeros(space.point_shape)
    stress_weights = weights.copy()
    weights[cut] = _load_weights(space, volumes, rock_fraction[cut])
    stress_weights[cut] = _stress_weights(space, rock_fraction[cut])
    return CutCells(fractions, rock_fraction, weights, stress_weights)


def surface_shapes(space: Space, distance: Array) -> Array:
    """Return the weights (cells, points) that interpolate to a free surface along vertical lines.

    They are 0 on a line of points that the surface does not cross within the cell. A surface on a
    face belongs to the cell below. `distance` (nodes,) is negative in the rock.
    """
    xp = space.device.xp
    distances = on_lines(space.values(distance))

    def at_height(height: float) -> Array:
        return sum(shape * distances[:, k] for k, shape in enumerate(lagrange_shapes(height)))

    bottom = at_height(0.0)
    top = at_height(1.0)
    just_under = -ON_FACE * space.mesh.roots.height
    is_crossed = (bottom < just_under) & (top >= just_under)
    height = xp.minimum(
        xp.where(is_crossed, bottom, 0.0) / xp.where(is_crossed, bottom - top, 1.0), 1.0
    )
    return xp.concatenate([shape * is_crossed for shape in lagrange_shapes(height)], axis=1)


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
        subdivisions, device.asarray(slice_weights(subdivisions)), volumes,
    )  # fmt: skip
    return volumes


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
    return device.xp.concatenate(partial_gauss_weights(heights), axis=1)


def _stress_weights(space: Space, rock_fraction: Array) -> Array:
    """Return positive factors (n, points) on the Gauss weights, for cells that are partly rock.

    The rock is taken to fill each cell from the bottom. The factors give its volume, and also its
    centroid if that lies high enough, which a plate needs to have its stiffness in bending.
    """
    xp = space.device.xp
    filled = rock_fraction[:, None]
    floor = LEAST_STRESS_WEIGHT * filled
    outer_weight, middle_weight, _ = quadrature(1)[1].tolist()
    upper = xp.maximum(partial_gauss_weights(filled)[2], floor)
    # The first moment about the cell's middle is that of the outer points alone.
    lower = upper + filled * (1 - filled) / (2 * outer_weight * float(GAUSS_POINTS[2] - 0.5))
    lower = xp.minimum(lower, (filled - middle_weight * floor) / outer_weight - upper)
    middle = (filled - outer_weight * (lower + upper)) / middle_weight
    zeros = space.device.zeros(space.point_shape[1] // 3)
    return xp.concatenate([layer + zeros for layer in (lower, middle, upper)], axis=1)
