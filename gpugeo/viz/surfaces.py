"""Stored surfaces and topography, as pictures show them."""

from typing import Any

import numpy as np


def traces(surfaces: dict[str, np.ndarray], y: float | None) -> np.ndarray:
    """Segments (n, 2, 2) in x and z: a 2-D run's own, or where triangles cross the plane at `y`."""
    corners = np.stack([surfaces["x"], surfaces["z"]], axis=1)[surfaces["facets"]]
    if y is None:
        return corners
    start = surfaces["y"][surfaces["facets"]] - y
    end = np.roll(start, -1, axis=1)
    crosses = (start > 0) != (end > 0)
    share = start[crosses] / (start - end)[crosses]
    sides = (np.roll(corners, -1, axis=1) - corners)[crosses]
    return (corners[crosses] + share[:, None] * sides).reshape(-1, 2, 2)


def height_along(topography: dict[str, np.ndarray], x: np.ndarray, y: float | None) -> np.ndarray:
    heights = topography["topography"]
    if y is not None:
        heights = np.array([np.interp(y, topography["y"], column) for column in heights.T])
    return np.interp(x, topography["x"], heights)


def draw_map(axes: Any, topography: dict[str, np.ndarray], length: float) -> Any:
    from cmcrameri import cm

    x, y, heights = topography["x"] / length, topography["y"] / length, topography["topography"]
    reach = np.abs(heights).max() or 1.0
    return axes.pcolormesh(x, y, heights, cmap=cm.broc, vmin=-reach, vmax=reach, shading="gouraud")
