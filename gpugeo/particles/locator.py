"""Point location in a distributed mesh, and interpolation of fields at the located points.

A point is located by a cell and its reference coordinates there, in [0, 1]^dim. The fast method
walks through faces from a nearby cell of this rank. The slow one searches the whole forest, and
sends each point to the rank that owns it.

Fields are given by their values at the Gauss points, (cells, points) or (components, cells,
points). These values determine a Q2 field, and know nothing of hanging nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.mesh.partition import PointQuery

# These three codes must equal WALL, ELSEWHERE and INSIDE in `kernels/walking.cu`.
BOUNDARY = -1
"""As a neighbour: the face lies on the boundary of the domain."""
NOT_FOUND = -2
"""As a neighbour: the cell is another rank's. As an exit: the walk did not reach the point."""
INSIDE = -1
"""As an exit: the point lies inside the domain."""

OUTSIDE_TOLERANCE = 1e-3
"""How far beyond the boundary a point may lie and count as inside, over the domain's height."""


@dataclass(frozen=True)
class Located:
    """The locations of n points among the cells of this rank."""

    points: Array
    """(n, dim): the points, wrapped along periodic axes, and moved onto the boundary if outside"""
    cells: Array
    """(n,): the cell that contains each point"""
    places: Array
    """(n, dim): each point's reference coordinates in its cell"""
    exits: Array
    """(n,): the face, 2 axis + side, through which a point left the domain; INSIDE; or NOT_FOUND"""


class _WalkTables(NamedTuple):
    """The mesh as the kernel `walk` reads it, in the order of its arguments."""

    neighbours: Array
    """(cells, 2 dim): the cell across each face, or BOUNDARY, or NOT_FOUND"""
    cell_geometry: Array
    """(cells, 2, dim): the lower corner and the inverse size of Cartesian cells; or
    (cells, dim, points): the Gauss points of curved cells"""
    periods: Array
    """(dim,): the period of each axis, or 0 if it is not periodic"""


class Locator:
    """Locates points in the mesh of a finite-element space, and interpolates fields there."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.mesh = space.mesh
        self.device = space.device
        # The kernels take this as the stride from one component of a field to the next.
        self.gauss_point_count = space.point_shape[0] * space.point_shape[1]

    @cached_property
    def gauss_points(self) -> Array:
        """The coordinates of the Gauss points: (dim, cells, points)."""
        return self.device.xp.stack(self.space.points)

    def kernels(self, file: str) -> SimpleNamespace:
        """Return the kernels of `kernels/<file>.cu`, compiled for this mesh."""
        curved = {"CURVED": int(self.mesh.roots.curved)} if file == "walking" else {}
        return self.device.kernels(file, np.float64, DIM=self.mesh.dim, DEGREE=2, **curved)

    @cached_property
    def _walk_tables(self) -> _WalkTables:
        mesh = self.mesh
        xp = self.device.xp
        neighbours = xp.full((mesh.cells, 2 * mesh.dim), NOT_FOUND, dtype=np.int32)
        for wall in mesh.roots.walls:
            neighbours[mesh.wall_faces(wall)] = BOUNDARY
        groups = mesh.points
        self.kernels("walking").link_faces(
            neighbours.size, groups.numbers, groups.starts, groups.members, mesh.level,
            mesh.position, neighbours,
        )  # fmt: skip

        if mesh.roots.curved:
            cell_geometry = self.gauss_points.transpose(1, 0, 2)
        else:
            widths = self.space.geometry.widths
            lower_corners = mesh.place(xp.arange(mesh.cells), 0 * widths)
            cell_geometry = xp.stack([lower_corners, 1 / widths], axis=1)
        periods = self.device.asarray(mesh.roots.periods())
        return _WalkTables(neighbours, xp.ascontiguousarray(cell_geometry), periods)

    def walk(self, points: Array, start_cells: Array) -> Located:
        """Locate `points` (n, dim) among this rank's cells, by walking from `start_cells` (n,).

        `points` is overwritten, and becomes part of the result.
        """
        count = len(points)
        cells = self.device.empty(count, np.int32)
        reference_coordinates = self.device.empty(points.shape)
        exits = self.device.empty(count, np.int32)
        self.kernels("walking").walk(
            count, *self._walk_tables, start_cells, points, cells, reference_coordinates, exits
        )
        return Located(points, cells, reference_coordinates, exits)

    def search(self, points: Array) -> tuple[PointQuery, Located]:
        """Locate `points` (n, dim) with no cell to start from. Collective, and slower than `walk`.

        Returns the query, which carries rows to the owning ranks and back, and the locations of
        the points that this rank owns, whichever rank asked about them.
        """
        points = self.device.asarray(points).copy()
        query = PointQuery(self.mesh, *self.locate_in_trees(points))
        return query, self.walk(query.to_owners(points), query.cells)

    def search_within(self, points: Array) -> tuple[PointQuery, Located, Array]:
        """Return the results of `search`, and a mask of the located points outside the domain."""
        query, found = self.search(points)
        moved_by = self.device.xp.abs(found.points - query.to_owners(points)).max(axis=1)
        is_outside = (found.exits >= 0) & (moved_by > OUTSIDE_TOLERANCE * self.mesh.roots.height)
        return query, found, is_outside

    def centres(self) -> Array:
        """Return the centres of this rank's cells: (cells, dim)."""
        xp = self.device.xp
        mesh = self.mesh
        return mesh.place(xp.arange(mesh.cells), xp.full((mesh.cells, mesh.dim), 0.5))

    def locate_in_trees(self, points: Array) -> tuple[Array, Array]:
        """Return the tree (n,) that contains each point, and its coordinates (n, dim) there."""
        if len(points):
            return self.mesh.roots.locate(points)
        return self.device.zeros(0, np.int32), self.device.zeros((0, self.mesh.dim))

    def lost_points(self, found: Located) -> Array | None:
        """Return the indices of the points that a walk did not find. Collective.

        The result is None only if no rank misses a point, so that all ranks agree on whether to
        go on to `search`.
        """
        missing = self.device.xp.flatnonzero(found.exits == NOT_FOUND)
        return missing if any(self.mesh.comm.gather(len(missing))) else None

    def interpolate(
        self, field: Array, cells: Array, reference_coordinates: Array, bounded: bool = False
    ) -> Array:
        """Return a field's values at `reference_coordinates` (n, dim) in `cells` (n,).

        A field (mesh cells, points) gives (n,), and (components, mesh cells, points) gives
        (n, components). Lagrange interpolation is exact for a Q2 field but may overshoot; with
        `bounded`, non-negative weights keep the result within the range of the cell's values.
        """
        values = self.device.empty((len(cells), *field.shape[:-2]))
        components = field.size // self.gauss_point_count
        self.kernels("particles").interpolate_data(
            len(cells), cells, reference_coordinates, bounded, components, self.gauss_point_count,
            field, values,
        )  # fmt: skip
        return values

    def sample(
        self, field: Array, points: Array, start_cells: Array, bounded: bool = False
    ) -> Array:
        """Return a field's values at `points` (n, dim), which lie near `start_cells` (n,).

        A point outside the domain takes the value on the boundary. `points` is overwritten.
        Collective, since a point may lie in another rank's cells.
        """
        found = self.walk(points, start_cells)
        values = self.interpolate(field, found.cells, found.places, bounded)
        missing = self.lost_points(found)
        if missing is not None:
            values[missing] = self.sample_anywhere(field, points[missing], bounded)
        return values

    def sample_anywhere(self, field: Array, points: Array, bounded: bool = False) -> Array:
        """Return a field's values at `points` (n, dim), which `search` locates. Collective."""
        query, found = self.search(points)
        return query.from_owners(self.interpolate(field, found.cells, found.places, bounded))

    def position(self, cells: Array, reference_coordinates: Array) -> Array:
        """Return the physical coordinates (n, dim) of `reference_coordinates` in `cells` (n,)."""
        return self.interpolate(self.gauss_points, cells, reference_coordinates)
