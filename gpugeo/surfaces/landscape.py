"""Surface processes on a raster of heights: hillslope diffusion, river incision and sedimentation.

Heights are indexed [y, x] in a 3-D model, and [x] in a 2-D one. All arrays are on the host.
"""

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
"""The index of each border in a raster, in Fastscapelib's order. A profile has the first two."""
STREAM_POWER_TOLERANCE = 1e-9
"""The tolerance of the implicit stream-power solver, relative to the range of the heights."""


def require_fastscape() -> Any:
    """Import the optional library Fastscapelib, or raise an error that says how to install it."""
    try:
        return importlib.import_module("fastscapelib")
    except ImportError:
        problem = 'stream power needs Fastscapelib: pip install ".[erosion]".'
        raise InputError(problem, "erosion") from None


class Landscape:
    """A raster over the box with the corners `bounds` (2, dim), and the processes that act on it.

    It holds no heights: each process takes them, and returns new ones.
    """

    def __init__(self, bounds: np.ndarray, spacing: float) -> None:
        self.lines = raster_lines(bounds, spacing)
        self.points = raster_points(self.lines)
        # The lines are in the order x, y, but an array of heights has its axes the other way.
        self.shape = tuple(len(line) for line in reversed(self.lines))
        self.spacings = [float(line[1] - line[0]) for line in reversed(self.lines)]
        self._borders = list(_BORDERS)[: 2 * len(self.shape)]
        # The area that each node stands for is its weight in the trapezoidal rule.
        self.areas = np.full(self.shape, math.prod(self.spacings))
        for border in self._borders:
            self.areas[_BORDERS[border]] /= 2

    def slope(self, heights: np.ndarray) -> np.ndarray:
        """Return the magnitude of the heights' gradient at each node."""
        gradient = np.gradient(heights, *self.spacings)
        return np.abs(gradient) if heights.ndim == 1 else np.hypot(*gradient)

    def diffuse(self, heights: np.ndarray, kappa_dt: float) -> np.ndarray:
        """Return the heights after a step dt of hillslope diffusion, dh/dt = kappa laplacian(h).

        Nothing flows through the walls, so the heights are a sum of cosines. That of wavenumber k
        decays by exactly exp(-kappa dt k^2), however long the step.
        """
        from scipy.fft import dctn, idctn

        wavenumbers = [
            np.pi * np.arange(count) / ((count - 1) * spacing)
            for count, spacing in zip(self.shape, self.spacings, strict=True)
        ]
        decay = np.exp(-kappa_dt * sum(k * k for k in np.ix_(*wavenumbers)))
        return idctn(dctn(heights, type=1) * decay, type=1)

    def _fastscape_grid(self, outlets: Sequence[str]) -> Any:
        """Return the raster as Fastscapelib's grid, with fixed heights on the borders `outlets`."""
        fastscape = require_fastscape()
        statuses = [
            fastscape.NodeStatus.FIXED_VALUE if border in outlets else fastscape.NodeStatus.CORE
            for border in self._borders
        ]
        if len(self.shape) == 1:
            return fastscape.ProfileGrid(self.shape[0], self.spacings[0], statuses, None)
        return fastscape.RasterGrid(list(self.shape), self.spacings, statuses)

    def incise(
        self, heights: np.ndarray, process: Process, base_level: float, dt: float
    ) -> np.ndarray:
        """Return the heights after an implicit step of the stream-power law, dh/dt = -K A^m S^n.

        A is the drainage area and S the slope downstream. Rivers leave through the process's
        outlets, which are kept at `base_level`. Ground below that level is not eroded.
        """
        fastscape = require_fastscape()
        outlets = process.outlets or self._borders
        land = np.maximum(heights, base_level)
        for border in outlets:
            land[_BORDERS[border]] = base_level

        # The graph does not keep its grid alive, so the grid needs a name of its own.
        grid = self._fastscape_grid(outlets)
        rivers = fastscape.FlowGraph(
            grid, [fastscape.SingleFlowRouter(), fastscape.MSTSinkResolver()]
        )
        rivers.update_routes(land)
        drainage_area = rivers.accumulate(1.0)
        if heights.ndim == 1:
            # On a profile the library accumulates a length.
            drainage_area = drainage_area**2

        tolerance = STREAM_POWER_TOLERANCE * (np.ptp(land) or 1.0)
        eroder = fastscape.SPLEroder(
            rivers, process.erodibility, process.area_exponent, process.slope_exponent, tolerance
        )
        return np.minimum(heights, land - eroder.erode(land, drainage_area, dt))

    def deposit(self, heights: np.ndarray, level: float, volume: float) -> np.ndarray:
        """Return the heights after at most `volume` of sediment has been deposited.

        The sediment fills the lowest ground first, has a flat top, and never rises above `level`.
        """
        if not volume > 0:
            return heights
        # `capacities` are the volumes that fill the landscape up to each of the rising `levels`.
        order = np.argsort(heights.ravel(), kind="stable")
        levels = np.minimum(np.append(heights.ravel()[order], level), level)
        covered_areas = np.cumsum(self.areas.ravel()[order])
        capacities = np.append(0, np.cumsum(covered_areas * np.diff(levels)))
        return np.maximum(heights, np.interp(volume, capacities, levels))
