"""The relaxation of a free surface's relief that is narrower than a cell.

The flow feels only the surface that the mesh can represent. Finer relief would never slump, and
converging flow would pile it up. So it decays as a viscous wave of one cell's width h does,

    d(relief) / dt = -density g h / (4 pi viscosity) relief.
"""

import math

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator
from gpugeo.surfaces.advection import sample_on_all_ranks
from gpugeo.surfaces.cut_cells import nodal_distances
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.marker_surface import MarkerSurface

UNDER_SURFACE = 0.05
"""In cell heights: the depth at which the rock's viscosity is read"""


def subgrid_relaxation(
    locator: Locator, surface: MarkerSurface, level_set: LevelSet, exposure: Array
) -> np.ndarray:
    """Return the shift (markers, dim) of a surface towards the mesh's image of it. Collective.

    `exposure` (cells, points) is density g dt / viscosity.
    """
    space = locator.space
    xp = locator.device.xp
    widths = space.geometry.widths
    distance = space.values(nodal_distances(space, level_set))
    fields = xp.stack([distance, widths[:, -1:] + 0 * distance])
    relief, cell_height = sample_on_all_ranks(locator, fields, surface.points).T
    in_rock = surface.points - (relief + UNDER_SURFACE * cell_height)[:, None] * surface.normals
    decay = xp.maximum(exposure, 0.0) * widths[:, :-1].min(axis=1)[:, None] / (4 * math.pi)
    share = -np.expm1(-sample_on_all_ranks(locator, decay, in_rock, bounded=True))
    return -(share * relief)[:, None] * surface.normals
