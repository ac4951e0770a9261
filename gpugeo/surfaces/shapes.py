"""The surfaces that a model starts with."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.parsing.tables import read_heights
from gpugeo.config.sections.materials import listed
from gpugeo.config.sections.surfaces import Surface
from gpugeo.mesh.roots import lattice
from gpugeo.surfaces.marker_surface import MarkerSurface, unit
from gpugeo.surfaces.remeshing import split


def raster_lines(bounds: np.ndarray, spacing: float) -> list[np.ndarray]:
    """Along each horizontal axis, from wall to wall."""
    return [
        np.linspace(low, high, max(math.ceil((high - low) / spacing - 1e-6), 2) + 1)
        for low, high in bounds.T[:-1]
    ]


def raster_points(lines: Sequence[np.ndarray]) -> np.ndarray:
    """(n, dim - 1), x fastest"""
    digits = lattice([len(line) for line in lines]).T
    return np.stack([line[k] for line, k in zip(lines, digits, strict=True)], axis=1)


def on_raster(lines: Sequence[np.ndarray], values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`values`, indexed [y, x] or [x], at `points` (n, dim - 1); beyond the edge, as on it."""
    from scipy.ndimage import map_coordinates

    places = [
        np.interp(x, line, np.arange(len(line))) for x, line in zip(points.T, lines, strict=True)
    ]
    return map_coordinates(values, places[::-1], order=1, mode="nearest")


def _grid_facets(counts: Sequence[int]) -> np.ndarray:
    """Of a grid of markers, facing up. Diagonals alternate, so that no direction is favoured."""
    if len(counts) == 1:
        return np.arange(counts[0] - 1)[:, None] + [0, 1]
    cells, row = lattice([n - 1 for n in counts]), counts[0]
    ways = np.array([[[0, 1, row + 1], [0, row + 1, row]], [[0, 1, row], [1, row + 1, row]]])
    return ((cells @ [1, row])[:, None, None] + ways[cells.sum(axis=1) % 2]).reshape(-1, 3)


def _relief(surface: Any, across: np.ndarray, bounds: np.ndarray) -> Any:
    """At `across` (n, dim - 1)."""
    shape, amplitudes = surface.shape, listed(surface.amplitude)
    if shape == "emboss":
        sides = np.reshape(surface.rectangles, (-1, 1, across.shape[1], 2))
        # Half height on an edge, so that the ramp between two markers keeps the volume.
        gaps = np.round((across[:, :, None] - sides) / (bounds[1] - bounds[0])[:-1, None], 9)
        at_wall = (across == bounds[0, :-1]) | (across == bounds[1, :-1])
        within = (np.sign(gaps[..., 0]) - np.sign(gaps[..., 1])) / 2
        return amplitudes[0] * np.where(at_wall, np.ceil(within), within).prod(axis=2).max(
            axis=0, initial=0
        )
    if shape in ("dome", "basin"):
        squared = listed(surface.radius)[0] ** 2 - ((across - surface.centre) ** 2).sum(axis=1)
        return np.sqrt(np.maximum(squared, 0)) * (1 if shape == "dome" else -1)
    if shape in ("sine", "cosine"):
        waves = zip(amplitudes, listed(surface.wavelength), across.T, strict=False)
        return sum(
            a * (np.sin if shape == "sine" else np.cos)(math.tau * x / length)
            for a, length, x in waves
        )
    if shape == "noise":
        return amplitudes[0] * np.random.default_rng(surface.seed).uniform(-1, 1, len(across))
    if shape == "slope":
        rise = math.tan(math.radians(surface.angle)) * (across[:, -1] - surface.start)
        return math.copysign(1, amplitudes[0]) * np.clip(rise, 0, abs(amplitudes[0]))
    if shape == "file":
        heights = read_heights(Path(surface.file), across.shape[1])
        lines = [
            np.linspace(low, high, n)
            for (low, high), n in zip(bounds.T, heights.shape[::-1], strict=False)
        ]
        return surface.file_unit * on_raster(lines, heights, across)
    return 0.0


def _ball(surface: Any, spacing: float, dim: int) -> MarkerSurface:
    radii = np.ones(dim) * surface.radius
    sheet = _box(-np.ones(dim), np.ones(dim))
    longest = min(spacing / radii.max(), math.radians(0.7 * surface.max_angle))
    while (sheet := sheet.moved_to(unit(sheet.points))).lengths.max() > 1.2 * longest:
        sheet = split(sheet, sheet.lengths > 1.2 * longest)
    return sheet.moved_to(surface.centre + radii * sheet.points)


def _polygon(corners: np.ndarray) -> MarkerSurface:
    corners = corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
    sheet = MarkerSurface(corners, (np.arange(len(corners))[:, None] + [0, 1]) % len(corners))
    area = (sheet.corners[:, :, 1].mean(axis=1) * sheet.areas[:, 1]).sum()
    return sheet if area > 0 else MarkerSurface(corners, sheet.facets[:, ::-1].copy())


def _box(lower: Any, upper: Any) -> MarkerSurface:
    points = np.where(lattice([2] * len(lower)), upper, lower).astype(float)
    if len(lower) == 2:
        return _polygon(points[[0, 1, 3, 2]])
    faces = np.array(
        [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
    )
    return MarkerSurface(points, faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def _subdivided(sheet: MarkerSurface, spacing: float) -> MarkerSurface:
    """With its flat faces left flat."""
    while (wanted := sheet.lengths > 1.2 * spacing).any():
        sheet = split(sheet, wanted, curved=False)
    return sheet


def initial_surface(
    surface: Surface,
    bounds: np.ndarray,
    spacing: float,
    formula: Callable[[np.ndarray], np.ndarray],
) -> MarkerSurface:
    """`formula` gives the key `relief` at points (n, dim). bounds: (2, dim), the box's corners"""
    if surface.shape == "ball":
        return _ball(surface, spacing, bounds.shape[1])
    if surface.shape in ("box", "polygon"):
        body = (
            _polygon(np.array(surface.polygon))
            if surface.polygon
            else _box(surface.lower, surface.upper)
        )
        return _subdivided(body, spacing)
    lines = raster_lines(bounds, spacing)
    across = raster_points(lines)
    points = np.column_stack([across, np.full(len(across), surface.level)])
    points[:, -1] += _relief(surface, across, bounds) + formula(points)
    return MarkerSurface(points, _grid_facets([len(line) for line in lines]))
