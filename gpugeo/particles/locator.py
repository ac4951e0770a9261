"""Where points lie in a mesh, on whichever rank, and what its fields are there."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.mesh.partition import PointQuery

WALL, ELSEWHERE, INSIDE = -1, -2, -1
"""As in `kernels/walking.cu`"""


@dataclass(frozen=True)
class Located:
    points: Array
    """(n, dim): wrapped round a periodic axis, and held within the walls"""
    cells: Array
    places: Array
    exits: Array
    """(n,): the face of the cell beyond which the point lay outside, or INSIDE, or ELSEWHERE"""


class Locator:
    def __init__(self, space: Space) -> None:
        self.space, self.mesh, self.device = space, space.mesh, space.device
        self.plane = space.point_shape[0] * space.point_shape[1]

    @cached_property
    def gauss_points(self) -> Array:
        """(dim, cells, points)"""
        return self.device.xp.stack(self.space.points)

    def kernels(self, file: str) -> SimpleNamespace:
        curved = {"CURVED": int(self.mesh.roots.curved)} if file == "walking" else {}
        return self.device.kernels(file, np.float64, DIM=self.mesh.dim, DEGREE=2, **curved)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """The neighbours, shapes and periods of `kernels/walking.cu`."""
        mesh, xp, roots = self.mesh, self.device.xp, self.mesh.roots
        neighbours = xp.full((mesh.cells, 2 * mesh.dim), ELSEWHERE, dtype=np.int32)
        for wall in roots.walls:
            neighbours[mesh.wall_faces(wall)] = WALL
        groups = mesh.points
        self.kernels("walking").link_faces(
            neighbours.size, groups.numbers, groups.starts, groups.members, mesh.level,
            mesh.position, neighbours,
        )  # fmt: skip
        if roots.curved:
            shapes = self.gauss_points.transpose(1, 0, 2)
        else:
            widths = self.space.geometry.widths
            shapes = xp.stack([mesh.place(xp.arange(mesh.cells), 0 * widths), 1 / widths], axis=1)
        return neighbours, xp.ascontiguousarray(shapes), self.device.asarray(roots.periods())

    def walk(self, points: Array, starts: Array) -> Located:
        """Within this rank's cells, from `starts` (n,). It takes over `points` (n, dim)."""
        count, empty = len(points), self.device.empty
        found = Located(points, empty(count, np.int32), empty(points.shape), empty(count, np.int32))
        self.kernels("walking").walk(
            count, *self._tables, starts, points, found.cells, found.places, found.exits
        )
        return found

    def search(self, points: Array) -> tuple[PointQuery, Located]:
        """Points with no cell to start from, located on the ranks that hold them. Slow."""
        points = self.device.asarray(points).copy()
        query = PointQuery(self.mesh, *self.roots_of(points))
        return query, self.walk(query.to_owners(points), query.cells)

    def search_within(self, points: Array) -> tuple[PointQuery, Located, Array]:
        """The same, and which of those found lie clearly outside the domain."""
        query, found = self.search(points)
        moved = self.device.xp.abs(found.points - query.to_owners(points)).max(axis=1)
        return query, found, (found.exits >= 0) & (moved > 1e-3 * self.mesh.roots.height)

    def centres(self) -> Array:
        """(cells, dim)"""
        xp = self.device.xp
        return self.mesh.place(
            xp.arange(self.mesh.cells), xp.full((self.mesh.cells, self.mesh.dim), 0.5)
        )

    def roots_of(self, points: Array) -> tuple[Array, Array]:
        """Trees (n,), and places (n, dim) in them."""
        if len(points):
            return self.mesh.roots.locate(points)
        return self.device.zeros(0, np.int32), self.device.zeros((0, self.mesh.dim))

    def strays(self, found: Located) -> Array | None:
        """Which points a walk did not find; None if no rank has any."""
        strays = self.device.xp.flatnonzero(found.exits == ELSEWHERE)
        return strays if any(self.mesh.comm.gather(len(strays))) else None

    def interpolate(self, data: Array, cells: Array, places: Array, bounded: bool = False) -> Array:
        """(width, mesh cells, points) gives (n, width), and (mesh cells, points) gives (n,)."""
        values = self.device.empty((len(cells), *data.shape[:-2]))
        self.kernels("particles").interpolate_data(
            len(cells), cells, places, bounded, data.size // self.plane, self.plane, data, values
        )
        return values

    def sample(self, data: Array, points: Array, starts: Array) -> Array:
        """The same at `points` anywhere, which it takes over. Outside, it is as on the wall."""
        found = self.walk(points, starts)
        values = self.interpolate(data, found.cells, found.places)
        if (strays := self.strays(found)) is not None:
            values[strays] = self.sample_anywhere(data, points[strays])
        return values

    def sample_anywhere(self, data: Array, points: Array, bounded: bool = False) -> Array:
        query, found = self.search(points)
        return query.from_owners(self.interpolate(data, found.cells, found.places, bounded))

    def position(self, cells: Array, places: Array) -> Array:
        """(n, dim)"""
        return self.interpolate(self.gauss_points, cells, places)
