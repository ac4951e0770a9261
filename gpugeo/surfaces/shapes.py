"""The initial shapes of marker surfaces, and the regular horizontal grids (rasters) of heights.

A surface is either a closed body (a ball, box or polygon), or open: a height over a raster that
spans the box. `bounds` (2, dim) are the lowest and highest corner of the box.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.parsing.tables import read_heights
from gpugeo.config.sections.materials import as_tuple
from gpugeo.config.sections.surfaces import Surface
from gpugeo.mesh.roots import lattice
from gpugeo.surfaces.marker_surface import MarkerSurface, unit
from gpugeo.surfaces.remeshing import split_edges

MIN_RASTER_INTERVALS = 2
"""The fewest intervals that a raster has along an axis."""
INTERVAL_TOLERANCE = 1e-6
"""Keeps rounding from adding an interval where the spacing divides the box exactly."""
MAX_INITIAL_STRETCH = 1.2
"""A body's edges are split until none is longer than this many times the length aimed at."""
BALL_ANGLE_FRACTION = 0.7
"""The angle that a ball's edges aim to span, as a fraction of the surface's `max_angle`."""
EMBOSS_DECIMALS = 9
"""A marker is on a rectangle's side if they agree to this many decimals of the box's width."""

_CUBOID_FACES = np.array(
    [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
)
"""Each face's corners, anticlockwise as seen from outside. Corners are numbered x fastest."""


def raster_lines(bounds: np.ndarray, spacing: float) -> list[np.ndarray]:
    """Return the grid lines along each horizontal axis, from wall to wall, within `spacing`."""
    lines = []
    for low, high in bounds.T[:-1]:
        intervals = math.ceil((high - low) / spacing - INTERVAL_TOLERANCE)
        lines.append(np.linspace(low, high, max(intervals, MIN_RASTER_INTERVALS) + 1))
    return lines


def raster_points(lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return the points (n, dim - 1) at which a raster's grid lines cross, x fastest."""
    indices = lattice([len(line) for line in lines]).T
    return np.stack([line[index] for line, index in zip(lines, indices, strict=True)], axis=1)


def on_raster(lines: Sequence[np.ndarray], values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return `values`, indexed [y, x] or [x], interpolated linearly to `points` (n, dim - 1).

    A point beyond the raster takes the value at its edge.
    """
    from scipy.ndimage import map_coordinates

    fractional_indices = [
        np.interp(x, line, np.arange(len(line))) for x, line in zip(points.T, lines, strict=True)
    ]
    return map_coordinates(values, fractional_indices[::-1], order=1, mode="nearest")


def raster_facets(counts: Sequence[int]) -> np.ndarray:
    """Return the upward-facing facets of a raster with `counts` markers along each axis."""
    if len(counts) == 1:
        return np.arange(counts[0] - 1)[:, None] + [0, 1]
    row = counts[0]
    squares = lattice([count - 1 for count in counts])
    first_corners = squares @ [1, row]
    # The diagonals alternate as on a chessboard, so that no direction is favoured.
    rising_diagonal = [[0, 1, row + 1], [0, row + 1, row]]
    falling_diagonal = [[0, 1, row], [1, row + 1, row]]
    offsets = np.array([rising_diagonal, falling_diagonal])[squares.sum(axis=1) % 2]
    return (first_corners[:, None, None] + offsets).reshape(-1, 3)


def _rectangle_cover(rectangles: Any, horizontal: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return 1 for each of the points `horizontal` (n, dim - 1) in any rectangle, and else 0.

    A point on a rectangle's side gets 1/2, so that the ramp between two markers keeps the volume.
    A side on a wall of the box has no ramp, and gets 1.
    """
    # The axes of `offsets` are the rectangle, the point, the direction, and the low or high side.
    sides = np.reshape(rectangles, (-1, 1, horizontal.shape[1], 2))
    box_widths = (bounds[1] - bounds[0])[:-1, None]
    offsets = np.round((horizontal[:, :, None] - sides) / box_widths, EMBOSS_DECIMALS)
    cover = (np.sign(offsets[..., 0]) - np.sign(offsets[..., 1])) / 2
    is_at_wall = (horizontal == bounds[0, :-1]) | (horizontal == bounds[1, :-1])
    cover = np.where(is_at_wall, np.ceil(cover), cover)
    return cover.prod(axis=2).max(axis=0, initial=0)


def _relief(options: Any, horizontal: np.ndarray, bounds: np.ndarray) -> Any:
    """Return the height of an open surface above its level, at `horizontal` (n, dim - 1).

    `options` is a `Surface`, whose checks ensure that the keys of its shape are set.
    """
    shape = options.shape
    amplitudes = as_tuple(options.amplitude)
    if shape == "emboss":
        return amplitudes[0] * _rectangle_cover(options.rectangles, horizontal, bounds)
    if shape in ("dome", "basin"):
        radius = as_tuple(options.radius)[0]
        squared_distances = ((horizontal - options.centre) ** 2).sum(axis=1)
        hemisphere = np.sqrt(np.maximum(radius**2 - squared_distances, 0))
        return hemisphere if shape == "dome" else -hemisphere
    if shape in ("sine", "cosine"):
        wave = np.sin if shape == "sine" else np.cos
        axes = zip(amplitudes, as_tuple(options.wavelength), horizontal.T, strict=False)
        return sum(amplitude * wave(math.tau * x / wavelength) for amplitude, wavelength, x in axes)
    if shape == "noise":
        return amplitudes[0] * np.random.default_rng(options.seed).uniform(-1, 1, len(horizontal))
    if shape == "slope":
        rise = math.tan(math.radians(options.angle)) * (horizontal[:, -1] - options.start)
        return math.copysign(1, amplitudes[0]) * np.clip(rise, 0, abs(amplitudes[0]))
    if shape == "file":
        heights = read_heights(Path(options.file), horizontal.shape[1])
        lines = [
            np.linspace(low, high, count)
            for (low, high), count in zip(bounds.T, heights.shape[::-1], strict=False)
        ]
        return options.file_unit * on_raster(lines, heights, horizontal)
    return 0.0


def _ball(options: Any, spacing: float, dim: int) -> MarkerSurface:
    """Return an ellipse or ellipsoid, made by refining a cube on the unit sphere and scaling it."""
    radii = np.ones(dim) * options.radius
    # On the unit sphere, an edge's length is about the angle that it spans.
    length = min(spacing / radii.max(), math.radians(BALL_ANGLE_FRACTION * options.max_angle))
    sphere = _box(-np.ones(dim), np.ones(dim))
    while True:
        sphere = sphere.moved_to(unit(sphere.points))
        is_too_long = sphere.edge_lengths > MAX_INITIAL_STRETCH * length
        if not is_too_long.any():
            return sphere.moved_to(options.centre + radii * sphere.points)
        sphere = split_edges(sphere, is_too_long)


def _polygon(corners: np.ndarray) -> MarkerSurface:
    """Return the closed chain through `corners` (n, 2), facing outward whatever their order."""
    differs_from_previous = (corners != np.roll(corners, 1, axis=0)).any(axis=1)
    corners = corners[differs_from_previous]
    segments = (np.arange(len(corners))[:, None] + [0, 1]) % len(corners)
    polygon = MarkerSurface(corners, segments)
    signed_area = (polygon.corners[:, :, 1].mean(axis=1) * polygon.area_vectors[:, 1]).sum()
    if signed_area > 0:
        return polygon
    return MarkerSurface(corners, segments[:, ::-1].copy())


def _box(lower: Any, upper: Any) -> MarkerSurface:
    """Return the rectangle or cuboid between two corners, with markers at its corners only."""
    corners = np.where(lattice([2] * len(lower)), upper, lower).astype(float)
    if len(lower) == 2:
        return _polygon(corners[[0, 1, 3, 2]])
    triangles = _CUBOID_FACES[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return MarkerSurface(corners, triangles)


def _subdivide(body: MarkerSurface, spacing: float) -> MarkerSurface:
    """Return a body refined to about `spacing`, with its faces left flat."""
    while True:
        is_too_long = body.edge_lengths > MAX_INITIAL_STRETCH * spacing
        if not is_too_long.any():
            return body
        body = split_edges(body, is_too_long, curved=False)


def initial_surface(
    options: Surface,
    bounds: np.ndarray,
    spacing: float,
    relief_formula: Callable[[np.ndarray], np.ndarray],
) -> MarkerSurface:
    """Return the marker surface that `options` describes, with markers about `spacing` apart.

    `relief_formula` evaluates the config key `relief` at points (n, dim). It adds to the height of
    an open surface, and is not called for a body.
    """
    if options.shape == "ball":
        return _ball(options, spacing, bounds.shape[1])
    if options.shape in ("box", "polygon"):
        if options.polygon:
            return _subdivide(_polygon(np.array(options.polygon)), spacing)
        return _subdivide(_box(options.lower, options.upper), spacing)

    lines = raster_lines(bounds, spacing)
    horizontal = raster_points(lines)
    points = np.column_stack([horizontal, np.full(len(horizontal), options.level)])
    points[:, -1] += _relief(options, horizontal, bounds) + relief_formula(points)
    return MarkerSurface(points, raster_facets([len(line) for line in lines]))
