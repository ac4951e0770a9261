"""Stored surfaces and topography, as pictures show them."""

from typing import Any

import numpy as np

from gpugeo.surfaces.shapes import on_raster


def traces(
    surfaces: dict[str, np.ndarray], axes: list[str], plane: tuple[str, float] | None
) -> np.ndarray:
    """Segments (n, 2, 2) along `axes`: a 2-D run's own, or where triangles cross the plane."""
    corners = np.stack([surfaces[axis] for axis in axes], axis=1)[surfaces["facets"]]
    if plane is None:
        return corners
    start = surfaces[plane[0]][surfaces["facets"]] - plane[1]
    end = np.roll(start, -1, axis=1)
    crosses = (start > 0) != (end > 0)
    share = start[crosses] / (start - end)[crosses]
    sides = (np.roll(corners, -1, axis=1) - corners)[crosses]
    return (corners[crosses] + share[:, None] * sides).reshape(-1, 2, 2)


def height_at(topography: dict[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """points: (n, dim - 1)"""
    lines = [topography[axis] for axis in "xy" if axis in topography]
    return on_raster(lines, topography["topography"], points)


def draw_map(axes: Any, topography: dict[str, np.ndarray], length: float) -> Any:
    from cmcrameri import cm

    x, y, heights = topography["x"] / length, topography["y"] / length, topography["topography"]
    reach = np.abs(heights).max() or 1.0
    return axes.pcolormesh(x, y, heights, cmap=cm.broc, vmin=-reach, vmax=reach, shading="gouraud")
