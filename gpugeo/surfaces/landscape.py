"""Surface processes, on a regular grid of heights indexed [y, x] or [x]. All is on the host."""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.config.sections.surfaces import Process
from gpugeo.errors import InputError
from gpugeo.surfaces.shapes import raster_lines, raster_points

_BORDERS: dict[str, Any] = {
    "left": (..., 0),
    "right": (..., -1),
    "front": (0, ...),
    "back": (-1, ...),
}


def require_fastscape() -> Any:
    try:
        return importlib.import_module("fastscapelib")
    except ImportError:
        problem = 'stream power needs Fastscapelib: pip install ".[erosion]".'
        raise InputError(problem, "erosion") from None


class Landscape:
    def __init__(self, bounds: np.ndarray, spacing: float) -> None:
        self.lines = raster_lines(bounds, spacing)
        self.points, self.shape = raster_points(self.lines), tuple(map(len, self.lines[::-1]))
        self.spacings = [float(line[1] - line[0]) for line in self.lines[::-1]]
        self.areas = np.full(self.shape, math.prod(self.spacings))
        for border in list(_BORDERS.values())[: 2 * len(self.shape)]:
            self.areas[border] /= 2

    def slope(self, heights: np.ndarray) -> np.ndarray:
        slopes = np.gradient(heights, *self.spacings)
        return np.abs(slopes) if heights.ndim == 1 else np.hypot(*slopes)

    def diffused(self, heights: np.ndarray, spread: float) -> np.ndarray:
        """By diffusivity times step, with no flux through the walls. Each cosine decays exactly."""
        from scipy.fft import dctn, idctn

        waves = np.ix_(
            *(
                np.pi * np.arange(n) / ((n - 1) * d)
                for n, d in zip(self.shape, self.spacings, strict=True)
            )
        )
        return idctn(dctn(heights, 1) * np.exp(-spread * sum(k * k for k in waves)), 1)

    def _grid(self, outlets: Sequence[str]) -> Any:
        fastscape = require_fastscape()
        status = [
            fastscape.NodeStatus.FIXED_VALUE if name in outlets else fastscape.NodeStatus.CORE
            for name in _BORDERS
        ]
        if len(self.shape) == 1:
            return fastscape.ProfileGrid(self.shape[0], self.spacings[0], status[:2], None)
        return fastscape.RasterGrid(list(self.shape), self.spacings, status)

    def incised(
        self, heights: np.ndarray, process: Process, level: float, step: float
    ) -> np.ndarray:
        """By implicit stream power, down to `level`, at which the outlets are kept."""
        outlets = process.outlets or list(_BORDERS)[: 2 * heights.ndim]
        land, fastscape = np.maximum(heights, level), require_fastscape()
        # The graph does not keep its grid alive.
        grid = self._grid(outlets)
        rivers = fastscape.FlowGraph(
            grid, [fastscape.SingleFlowRouter(), fastscape.MSTSinkResolver()]
        )
        for name in outlets:
            land[_BORDERS[name]] = level
        rivers.update_routes(land)
        # On a profile the library's area is a length.
        area = rivers.accumulate(1.0) ** (3 - heights.ndim)
        exponents = process.area_exponent, process.slope_exponent
        tolerance = 1e-9 * (np.ptp(land) or 1.0)
        eroder = fastscape.SPLEroder(rivers, process.erodibility, *exponents, tolerance)
        return np.minimum(heights, land - eroder.erode(land, area, step))

    def filled(self, heights: np.ndarray, level: float, volume: float) -> np.ndarray:
        """With at most `volume` of sediment, which fills the lowest ground first, up to `level`."""
        order = np.argsort(heights.ravel(), kind="stable")
        floors = np.minimum(np.append(heights.ravel()[order], level), level)
        room = np.append(0, np.cumsum(np.cumsum(self.areas.ravel()[order]) * np.diff(floors)))
        return np.maximum(heights, np.interp(volume, room, floors)) if volume > 0 else heights
