"""A cross-section: a 2-D snapshot, or a plane through a 3-D one, sampled on a grid of pixels."""

from typing import Any, NamedTuple

import numpy as np

from gpugeo.errors import InputError
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import Snapshot
from gpugeo.store.sampling import Sampler
from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.style import DISPLAY_UNITS
from gpugeo.viz.surfaces import topography_at

PIXELS = 130_000
"""The approximate number of points at which a section samples the fields."""

MIN_ASPECT_RATIO = 0.2
"""The smallest width / height at which a section is drawn to scale, with square pixels."""

MAX_ASPECT_RATIO = 12
"""The largest width / height at which a section is drawn to scale, with square pixels."""

PLANE_OFFSET = 1e-6
"""How far a plane is shifted, over the domain's extent, so as not to lie on faces of cells."""


class Plane(NamedTuple):
    """The plane on which the coordinate `axis` ("x", "y" or "z") equals `position`."""

    axis: str
    position: float


class Section:
    """A regular grid of pixels across a snapshot, at which any of its fields can be sampled.

    Attributes:
        arrays: The snapshot's coordinates and fields, with the derived fields.
        plane: The plane of the section in 3-D, and None in 2-D.
        axes: The names of the picture's horizontal and vertical axes.
        aspect_ratio: The width of the section over its height.
        shape: The numbers of rows and columns of pixels.
        is_hidden: Whether each pixel is outside the mesh or above the free surface, (pixels,).
        length_unit: The unit of the picture's axes, or None in a nondimensional model.
        length_scale: The size of `length_unit` in the model's unit of length.
        grid_lines: The pixels' horizontal and vertical coordinates, in `length_unit`.
    """

    def __init__(self, run: StoredRun, snapshot: Snapshot, plane: Plane | None) -> None:
        self.run = run
        self.snapshot = snapshot
        self.model = run.model
        self.arrays = with_derived(snapshot.arrays())
        self.plane = _choose_plane(self.arrays, plane)
        normal_axis = self.plane.axis if self.plane else None
        self.axes = [axis for axis in "xyz" if axis in self.arrays and axis != normal_axis]

        horizontal = self.arrays[self.axes[0]]
        vertical = self.arrays[self.axes[1]]
        self.aspect_ratio = np.ptp(horizontal) / np.ptp(vertical)
        columns_per_row = float(np.clip(self.aspect_ratio, MIN_ASPECT_RATIO, MAX_ASPECT_RATIO))
        columns = int((PIXELS * columns_per_row) ** 0.5)
        rows = int((PIXELS * columns_per_row**-1) ** 0.5)
        self.shape = (rows, columns)
        grid_lines = [
            np.linspace(horizontal.min(), horizontal.max(), columns),
            np.linspace(vertical.min(), vertical.max(), rows),
        ]

        points = self._pixel_positions(grid_lines)
        self._sampler = Sampler(self.arrays, points, nearest=False)
        self.is_hidden = self._sampler.is_outside
        if self.model.free_surface:
            free_surface: Any = self.model.surfaces[self.model.free_surface]
            topography = run.snapshot(snapshot.time, "topography").arrays()
            surface_height = free_surface.level + topography_at(topography, points[:, :-1])
            self.is_hidden |= points[:, -1] > surface_height

        self.length_unit = snapshot.units.get("x")
        self.length_scale = 1.0
        kilometre = DISPLAY_UNITS["m"]
        if self.length_unit and kilometre.suits(np.ptp(grid_lines[0])):
            self.length_unit = kilometre.name
            self.length_scale = kilometre.size
        self.grid_lines = [line / self.length_scale for line in grid_lines]

    def _pixel_positions(self, grid_lines: list[np.ndarray]) -> np.ndarray:
        """Return the pixels' positions in the model's space, row by row, (pixels, dim)."""
        coordinates = dict(zip(self.axes, np.meshgrid(*grid_lines), strict=True))
        if self.plane:
            coordinates[self.plane.axis] = np.full(self.shape, self.plane.position)
        return np.stack([coordinates[axis].ravel() for axis in sorted(coordinates)], axis=1)

    def sample(self, name: str) -> Any:
        """Return a field's values at the pixels, (rows, columns), with hidden pixels masked."""
        return np.ma.array(self._sampler(name), mask=self.is_hidden).reshape(self.shape)

    def cell_of_pixel(self) -> np.ndarray:
        """Return the index of the cell in which each pixel lies, (rows, columns)."""
        return self._sampler.cells.reshape(self.shape)


def _default_plane(arrays: dict[str, np.ndarray]) -> Plane:
    """Return the x-z plane where a regular grid's flow is strongest, or any other mesh's middle."""
    y = arrays["y"]
    if "cell_nodes" in arrays:
        return Plane("y", y.min() + np.ptp(y) / 2)
    # On a regular grid the fields have the shape (z, y, x).
    flow_strength = (arrays["velocity_x"] ** 2 + arrays["velocity_z"] ** 2).sum(axis=(0, 2))
    return Plane("y", y[flow_strength.argmax()])


def _choose_plane(arrays: dict[str, np.ndarray], requested: Plane | None) -> Plane | None:
    """Return the requested or the default plane, checked against the domain; None in 2-D."""
    if "y" not in arrays:
        if requested:
            raise InputError("this run is 2-D. Leave this out.", "--slice")
        return None
    axis, position = requested or _default_plane(arrays)
    low = arrays[axis].min()
    high = arrays[axis].max()
    if not low <= position <= high:
        raise InputError(
            f"{axis} runs from {low:.4g} to {high:.4g}. Give a place within that.", "--slice"
        )
    inward = 1 if position < high else -1
    return Plane(axis, float(position + PLANE_OFFSET * (high - low) * inward))
