"""DOUAR's three ways to refine around a surface."""

import numpy as np

from gpugeo.config.sections.adaptation import Criterion
from gpugeo.device import Array
from gpugeo.problem.problem import Problem
from gpugeo.surfaces.cut_cells import nodal_distances
from gpugeo.surfaces.interfaces import MarkerSurfaces
from gpugeo.surfaces.marker_surface import MarkerSurface

MARGIN = 0.45
"""Of a cell's least width. It finds a body between the nodes, and leaves room to move."""


def surface_strength(
    problem: Problem, sheets: MarkerSurfaces | None, criterion: Criterion
) -> Array:
    """(cells,), as in `RefinementRequest`. With no `sheets`, those of the start."""
    interfaces, space, xp = problem.interfaces, problem.space, problem.device.xp
    assert interfaces is not None
    strength = problem.device.zeros(space.mesh.cells)
    for name, sheet in (interfaces.initial if sheets is None else sheets).items():
        if criterion.surface not in (None, name):
            continue
        if criterion.rule != "cut":
            strength = xp.maximum(strength, _by_markers(problem, sheet, criterion))
            continue
        nodal = nodal_distances(space, interfaces.level_set(name, sheet))[space.cell_nodes]
        gap = xp.maximum(nodal.min(axis=1), -nodal.max(axis=1))
        strength = xp.maximum(strength, (gap < MARGIN * space.geometry.widths.min(axis=1)) * 1.0)
    return strength


def _by_markers(problem: Problem, sheet: MarkerSurface, criterion: Criterion) -> Array:
    """By curvature a marker asks for low + round(min(bend / angle, 1) (high - low))."""
    device, mesh, options = problem.device, problem.mesh, problem.model.adapt
    assert options is not None
    low, high = options.min_level, options.max_level if criterion.level is None else criterion.level
    bends = np.full(len(sheet.points), np.inf if criterion.rule == "markers" else 0.0)
    np.maximum.at(bends, sheet.edges.ends, sheet.bends[:, None])
    wanted = low + np.rint(np.minimum(bends / criterion.angle, 1) * (high - low))
    points, wanted = (
        device.asarray(a[mesh.comm.rank :: mesh.comm.size]) for a in (sheet.points, wanted)
    )
    query, found = problem.flow.locator.search(points)
    lacking, strength = query.to_owners(wanted) - mesh.level[found.cells], device.zeros(mesh.cells)
    strength[found.cells[device.xp.flatnonzero(lacking == 0)]] = 0.5
    strength[found.cells[device.xp.flatnonzero(lacking > 0)]] = 1.0
    return strength
