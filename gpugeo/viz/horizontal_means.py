"""The horizontal means of stored fields on any mesh, from evenly spread sample points."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpugeo.store.sampling import Sampler, as_cells

LEVELS = 101
"""The number of equally spaced heights, or radii, at which the means are taken."""

POINTS_PER_LEVEL = 400
"""The number of sample points over which each mean is taken."""

INVERSE_GOLDEN_RATIO = 0.618034
"""The step (sqrt(5) - 1) / 2 of a Fibonacci lattice, which covers a square evenly."""


def _fibonacci_lattice(dim: int) -> np.ndarray:
    """Return evenly spread points in the unit interval or square, (points, dim), for dim 1 or 2."""
    first = (np.arange(POINTS_PER_LEVEL) + 0.5) / POINTS_PER_LEVEL
    second = (first * POINTS_PER_LEVEL * INVERSE_GOLDEN_RATIO) % 1
    return np.column_stack([first, second])[:, :dim]


def _points_on_spheres(radii: np.ndarray, dim: int) -> np.ndarray:
    """Return evenly spread points on a circle or sphere of each radius, (radii, points, dim)."""
    lattice = _fibonacci_lattice(dim - 1)
    # Points that are uniform in longitude and in the sine of latitude are uniform in area.
    sin_latitude = 2 * lattice[:, 0] - 1 if dim == 3 else np.zeros(POINTS_PER_LEVEL)
    cos_latitude = np.sqrt(1 - sin_latitude**2)
    longitude = 2 * np.pi * lattice[:, -1]
    directions = np.column_stack(
        [cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), sin_latitude]
    )
    return radii[:, None, None] * directions[:, :dim]


def _points_on_planes(heights: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return evenly spread points at each height, (heights, points, dim).

    They cover the bounding box of the nodes' `coordinates` (nodes, dim).
    """
    lattice = _fibonacci_lattice(coordinates.shape[1] - 1)
    horizontal = coordinates.min(axis=0)[:-1] + lattice * np.ptp(coordinates, axis=0)[:-1]
    planes = [np.column_stack([horizontal, np.full(POINTS_PER_LEVEL, z)]) for z in heights]
    return np.stack(planes)


def horizontal_means(
    arrays: Mapping[str, np.ndarray], names: Sequence[str], radial: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the heights (LEVELS,), and each named field's mean (LEVELS,) at them.

    `arrays` are a snapshot's. If `radial`, the heights are radii. The mean is geometric for
    viscosity and arithmetic for other fields. It leaves out points that are outside the mesh, and
    is NaN where all are.
    """
    coordinates = as_cells(arrays)[0]
    dim = coordinates.shape[1]
    node_heights = np.linalg.norm(coordinates, axis=1) if radial else coordinates[:, -1]
    heights = np.linspace(node_heights.min(), node_heights.max(), LEVELS)
    points = _points_on_spheres(heights, dim) if radial else _points_on_planes(heights, coordinates)
    sampler = Sampler(arrays, points.reshape(-1, dim), nearest=False)
    means = []
    for name in names:
        values = np.ma.array(sampler(name), mask=sampler.is_outside).reshape(LEVELS, -1)
        if name == "viscosity":
            means.append(np.exp(np.ma.log(values).mean(axis=1).filled(np.nan)))
        else:
            means.append(values.mean(axis=1).filled(np.nan))
    return heights, means
