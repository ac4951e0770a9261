"""Field sources that interpolate a table: profiles of depth or height, and grids."""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.declare import FieldFile
from gpugeo.config.parsing.tables import read_profile, read_table
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError, InputError
from gpugeo.inputs.coordinates import heights
from gpugeo.inputs.field_checks import first_failure
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.source import FieldSource, Points

GRID_MARGIN = 0.51
"""In spacings: how far a grid may stop short of a point, as values at the centres of cells do."""
LARGEST_MARGIN = 0.13
"""The most that this may be of the grid's extent, which allows for five cells or more"""


class GridInterpolator:
    """Multilinear interpolation on a rectilinear grid, on the device.

    Beyond the grid the value is that at its edge. A line that is given twice makes a jump.
    """

    def __init__(self, device: Device, lines: Sequence[np.ndarray], values: np.ndarray) -> None:
        """Take rising `lines`, one array an axis, and `values` indexed by those axes in turn."""
        self._xp = device.xp
        self._lines = [device.asarray(line) for line in lines]
        self._values = device.asarray(values.ravel())
        self._strides = [math.prod(values.shape[axis + 1 :]) for axis in range(len(lines))]

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        """Return the values at `coordinates`: one array an axis, all of one shape."""
        lowest_corner: Array = 0
        upper_weights = []
        for line, stride, x in zip(self._lines, self._strides, coordinates, strict=True):
            interval, weight = self._locate(line, x.ravel())
            lowest_corner = lowest_corner + stride * interval
            upper_weights.append(weight)
        total: Array = 0.0
        for corner in product((0, 1), repeat=len(self._lines)):
            offset = sum(side * stride for side, stride in zip(corner, self._strides, strict=True))
            term = self._values[lowest_corner + offset]
            for side, weight in zip(corner, upper_weights, strict=True):
                term = term * (weight if side else 1 - weight)
            total = total + term
        return total.reshape(coordinates[0].shape)

    def _locate(self, line: Array, x: Array) -> tuple[Array, Array]:
        """Return each x's interval of `line`, and how far along that it lies, from 0 to 1."""
        xp = self._xp
        interval = xp.searchsorted(line, x, side="right") - 1
        interval = xp.minimum(xp.maximum(interval, 0), len(line) - 2)
        start = line[interval]
        width = xp.maximum(line[interval + 1] - start, 1e-300)
        return interval, xp.minimum(xp.maximum((x - start) / width, 0.0), 1.0)


class ProfileSource(FieldSource):
    """A function of depth, or of the height above the bottom, that is linear between `levels`."""

    def __init__(
        self, scope: Scope, key: str, by: str, levels: np.ndarray, values: np.ndarray
    ) -> None:
        super().__init__(scope.device, key)
        self._scope = scope
        self._by = by
        self._interpolate = GridInterpolator(scope.device, [levels], values)

    @classmethod
    def read(cls, scope: Scope, key: str, entry: FieldFile) -> "ProfileSource":
        """Read a table of two columns, which must span the domain."""
        assert scope.roots is not None and entry.profile is not None
        span = scope.coordinates([]).height if entry.by == "depth" else scope.roots.height
        levels, values = read_profile(Path(entry.profile), (entry.by, "value"), span)
        return cls(scope, key, entry.by, levels, entry.scale * values)

    def unchecked(self, points: Points, **variables: Any) -> Array:
        roots = self._scope.roots
        assert roots is not None
        if self._by == "depth":
            return self._interpolate([self._scope.coordinates(points).depth()])
        return self._interpolate([heights(roots, points) - float(roots.layer_edges[0])])


class GridSource(FieldSource):
    """A table with a row for each point of a rectilinear grid: its coordinates, then the value.

    The rows may come in any order. A grid with fewer coordinates than the points that it is asked
    about is a map, and has the same value at every height. Beyond the grid the value is NaN.
    """

    def __init__(self, scope: Scope, key: str, entry: FieldFile) -> None:
        device = scope.device
        super().__init__(device, key)
        assert entry.grid is not None
        self._path = entry.grid
        self._takes_maps = not (scope.roots and scope.roots.radial)
        table = read_table(Path(entry.grid))
        self._lines = [np.unique(column) for column in table.T[:-1]]
        shape = [len(line) for line in self._lines]
        is_grid = len(np.unique(table[:, :-1], axis=0)) == len(table) == math.prod(shape)
        if not (1 <= len(shape) <= 3 and min(shape) > 1 and is_grid):
            raise InputError(
                "is not a grid. Give each point of one once, as its coordinates and then the "
                "value, with two points or more along each axis.",
                key,
                entry.grid,
            )
        first_axis_slowest = np.lexsort(table.T[:-1][::-1])
        values = entry.scale * table[first_axis_slowest, -1].reshape(shape)
        self._interpolate = GridInterpolator(device, self._lines, values)

    def unchecked(self, points: Points, **variables: Any) -> Array:
        axes = len(self._lines)
        if axes != len(points) and not (axes == len(points) - 1 and self._takes_maps):
            raise FieldError(
                f"{self._path} has {axes} coordinate(s) a row. Give {len(points)}.", self.key
            )
        values = self._interpolate(points[:axes])
        return self.device.xp.where(self._covers(points), values, math.nan)

    def _covers(self, points: Points) -> Array:
        is_covered: Array = True
        for line, x in zip(self._lines, points, strict=False):
            largest = LARGEST_MARGIN * (line[-1] - line[0])
            lowest = float(line[0] - min(GRID_MARGIN * (line[1] - line[0]), largest))
            highest = float(line[-1] + min(GRID_MARGIN * (line[-1] - line[-2]), largest))
            is_covered = (x >= lowest) & (x <= highest) & is_covered
        return is_covered

    def require(self, good: Array, values: Array, points: Points, wanted: str) -> None:
        outside = first_failure(self.device, good | self._covers(points), points)
        if outside:
            raise FieldError(
                f"{self._path} does not reach {outside}. Cover the domain, in the model's units.",
                self.key,
            )
        super().require(good, values, points, wanted)
