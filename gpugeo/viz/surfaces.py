"""The geometry of stored surfaces and topography, in the form that pictures need."""

from typing import Any

import numpy as np

from gpugeo.surfaces.shapes import on_raster


def surface_segments(
    surfaces: dict[str, np.ndarray], axes: list[str], plane: tuple[str, float] | None
) -> np.ndarray:
    """Return the line segments that show the marker surfaces in a cross-section.

    In 2-D these are the facets themselves. In 3-D they are the intersections of the triangles
    with `plane`, which is an axis and a position on it. The shape is (segments, 2 ends, 2 `axes`).
    """
    facets = surfaces["facets"]
    corners = np.stack([surfaces[axis] for axis in axes], axis=1)[facets]
    if plane is None:
        return corners
    normal_axis, position = plane
    # Edge k of a triangle runs from corner k to corner k + 1. It crosses the plane if the signed
    # distances of its ends differ in sign, which holds for either two edges or none.
    start_distance = surfaces[normal_axis][facets] - position
    end_distance = np.roll(start_distance, -1, axis=1)
    crosses = (start_distance > 0) != (end_distance > 0)
    fraction = start_distance[crosses] / (start_distance - end_distance)[crosses]
    edge_vectors = (np.roll(corners, -1, axis=1) - corners)[crosses]
    return (corners[crosses] + fraction[:, None] * edge_vectors).reshape(-1, 2, 2)


def topography_at(topography: dict[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """Return the topography (n,), interpolated at horizontal positions `points` (n, dim - 1)."""
    grid_lines = [topography[axis] for axis in "xy" if axis in topography]
    return on_raster(grid_lines, topography["topography"], points)


def draw_topography_map(panel: Any, topography: dict[str, np.ndarray], length_scale: float) -> Any:
    """Draw a 3-D run's topography from above, and return the image for a colour bar.

    The horizontal coordinates are divided by `length_scale`. The colours are centred on zero.
    """
    from cmcrameri import cm

    x = topography["x"] / length_scale
    y = topography["y"] / length_scale
    heights = topography["topography"]
    amplitude = np.abs(heights).max() or 1.0
    return panel.pcolormesh(
        x, y, heights, cmap=cm.broc, vmin=-amplitude, vmax=amplitude, shading="gouraud"
    )
