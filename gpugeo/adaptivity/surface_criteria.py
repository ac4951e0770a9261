"""Refinement around a tracked surface, by DOUAR's three rules."""

import numpy as np

from gpugeo.config.sections.adaptation import Criterion
from gpugeo.device import Array
from gpugeo.problem.problem import Problem
from gpugeo.surfaces.cut_cells import nodal_distances
from gpugeo.surfaces.interfaces import MarkerSurfaces
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.marker_surface import MarkerSurface

MARGIN = 0.45
"""Of a cell's least width. It finds a body between the nodes, and leaves room to move."""
KEEP_STRENGTH = 0.5
"""Enough for a cell to keep its level, and not to be split"""


def surface_strength(problem: Problem, surfaces: MarkerSurfaces, criterion: Criterion) -> Array:
    """Return the strength (cells,) of a `surface` criterion's request."""
    assert problem.interfaces is not None
    strength = problem.device.zeros(problem.mesh.cells)
    for name, surface in surfaces.items():
        if criterion.surface not in (None, name):
            continue
        if criterion.rule == "cut":
            own = _near_cut_cells(problem, problem.interfaces.level_set(name, surface))
        else:
            own = _by_markers(problem, surface, criterion)
        strength = problem.device.xp.maximum(strength, own)
    return strength


def _near_cut_cells(problem: Problem, level_set: LevelSet) -> Array:
    space = problem.space
    distances = nodal_distances(space, level_set)[space.cell_nodes]
    gap = problem.device.xp.maximum(distances.min(axis=1), -distances.max(axis=1))
    return (gap < MARGIN * space.geometry.widths.min(axis=1)) * 1.0


def _by_markers(problem: Problem, surface: MarkerSurface, criterion: Criterion) -> Array:
    """Let each marker ask for the level low + round(min(bend / angle, 1) (high - low)).

    By the rule `markers` every bend counts as infinite.
    """
    device = problem.device
    mesh = problem.mesh
    options = problem.model.adapt
    assert options is not None
    low = options.min_level
    high = options.max_level if criterion.level is None else criterion.level
    bends = np.full(len(surface.points), np.inf if criterion.rule == "markers" else 0.0)
    np.maximum.at(bends, surface.edges.ends, surface.bends[:, None])
    levels = low + np.rint(np.minimum(bends / criterion.angle, 1) * (high - low))
    own_share = slice(mesh.comm.rank, None, mesh.comm.size)
    query, found = problem.locator.search(device.asarray(surface.points[own_share]))
    lacking = query.to_owners(device.asarray(levels[own_share])) - mesh.level[found.cells]
    strength = device.zeros(mesh.cells)
    strength[found.cells[device.xp.flatnonzero(lacking == 0)]] = KEEP_STRENGTH
    strength[found.cells[device.xp.flatnonzero(lacking > 0)]] = 1.0
    return strength
