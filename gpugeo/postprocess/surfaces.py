"""Diagnostics of the top of the domain, and of the tracked surfaces."""

import numpy as np

from gpugeo.config.outputs.protocols import Statistics
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.surfaces.advection import sample_on_all_ranks
from gpugeo.surfaces.interfaces import Interfaces, MarkerSurfaces


def _tangential_squared(velocity: Array, normals: Array) -> Array:
    """Return |u - n (u . n)|^2 for vectors (faces, k, dim)."""
    normal_part = normals * (velocity * normals).sum(axis=2, keepdims=True)
    return ((velocity - normal_part) ** 2).sum(axis=2)


def wall_speed_squared(wall: BoundaryFaces, velocity: Array) -> Statistics:
    """Return the statistics of the squared speed along a wall, for a velocity (nodes, dim)."""
    xp = wall.device.xp
    at_points = xp.stack([wall.values(component) for component in velocity.T], axis=2)
    squared = _tangential_squared(at_points, xp.stack(wall.normals, axis=2))
    # The largest speed may lie at a node, such as a corner, which no quadrature point reaches.
    at_nodes = _tangential_squared(velocity[wall.nodes], wall.node_normals)
    least, largest = wall.device.extremes(xp.concatenate([squared, at_nodes]))
    return Statistics(least, largest, wall.mean(squared))


def _over_landscape(interfaces: Interfaces, values: np.ndarray) -> Statistics:
    areas = interfaces.landscape.areas
    mean = (values * (areas / areas.sum())).sum()
    return Statistics(float(values.min()), float(values.max()), float(mean))


def free_surface_speed_squared(
    interfaces: Interfaces, heights: np.ndarray, solution: SolutionFields
) -> Statistics:
    """Return the statistics of the squared horizontal speed at `heights` over the landscape."""
    points = np.column_stack([interfaces.landscape.points, heights.ravel()])
    horizontal = sample_on_all_ranks(solution.stokes.locator, solution.velocity, points)[:, :-1]
    return _over_landscape(interfaces, (horizontal**2).sum(axis=1).reshape(heights.shape))


def topography(interfaces: Interfaces, heights: np.ndarray) -> Statistics:
    """Return the statistics of the free surface's `heights` over its level."""
    return _over_landscape(interfaces, heights - interfaces.reference_level)


def marker_heights(interfaces: Interfaces, surfaces: MarkerSurfaces) -> dict[str, Statistics]:
    """Return the statistics of z over each other surface's markers in the box; 0 if it has none."""
    lower, upper = interfaces.bounds
    statistics = {}
    for name in interfaces.sections:
        if name == interfaces.free:
            continue
        points = surfaces[name].points if name in surfaces else np.zeros((0, len(lower)))
        slack = interfaces.resolution(name).spacing
        is_in_box = ((points > lower - slack) & (points < upper + slack)).all(axis=1)
        z = points[is_in_box, -1] if is_in_box.any() else np.zeros(1)
        statistics[name] = Statistics(float(z.min()), float(z.max()), float(z.mean()))
    return statistics
