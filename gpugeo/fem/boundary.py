"""The faces of a wall: their nodes and normals, and integrals over them."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import quadrature
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.locating import quadratic_shapes
from gpugeo.mesh.roots import node_positions


class BoundaryFaces:
    """One wall of a Q2 space. A face has k = 3^(dim - 1) nodes, and as many quadrature points.

    `nodes` and `weights` are (faces, k). `points` and `normals`, which point out, list such arrays
    by axis. `axis` and `outward` (+1 or -1) are set if the wall is flat and faces along an axis.
    """

    def __init__(self, space: Space, name: str, coordinates: Array) -> None:
        """coordinates: those of the space's nodes"""
        self.space, self.device, self.name, self.dim = space, space.device, name, space.mesh.dim
        self.cells, self.faces = space.mesh.wall_faces(name)
        positions = node_positions(self.dim, 2)
        slots = [
            np.flatnonzero(positions[:, a] == side) for a in range(self.dim) for side in (0, 1)
        ]
        self.nodes = space.cell_nodes[self.cells[:, None], self.device.asarray(slots)[self.faces]]
        self.node_points = coordinates[self.nodes]
        """(faces, k, dim)"""
        where = self._in_cells(node_positions(self.dim - 1, 2))
        own = (
            space.sample(coordinates, *where)
            if space.mesh.roots.curved
            else space.mesh.place(*where)
        )
        self._own_nodes = own.reshape(*self.nodes.shape, self.dim)

        places, weights = quadrature(self.dim - 1)
        self.points, self.normals, areas = self.surface(places)
        self.weights = areas * self.device.asarray(weights)
        self.area = self.device.total(self.weights)
        means = [self.mean(component) for component in self.normals]
        self.axis = next((a for a, mean in enumerate(means) if abs(mean) > 1 - 1e-12), None)
        self.outward = 0 if self.axis is None else round(means[self.axis])

    def _in_cells(self, places: np.ndarray) -> tuple[Array, Array]:
        """Cells and places in them, face by face, of `places` (k, dim - 1) on each face."""
        table = [np.insert(places, a, side, axis=1) for a in range(self.dim) for side in (0, 1)]
        cells = self.cells[:, None] + self.device.zeros(len(places), np.int32)
        return cells.ravel(), self.device.asarray(table)[self.faces].reshape(-1, self.dim)

    @cached_property
    def point_places(self) -> tuple[Array, Array]:
        """The quadrature points' cells (faces k,), and their places in them."""
        return self._in_cells(quadrature(self.dim - 1)[0])

    def surface(self, places: np.ndarray) -> tuple[list[Array], list[Array], Array]:
        """Points, unit normals and area per reference area at `places` (n, dim - 1) on faces."""
        # From the face's first node, so that a flat face stays flat to the bit.
        first = self._own_nodes[:, :1]
        arms = self._own_nodes - first

        def combined(derivative: int | None) -> list[Array]:
            shapes = self.device.asarray(quadratic_shapes(places, derivative).T)
            return [
                sum(arms[:, n, a, None] * shape for n, shape in enumerate(shapes))
                for a in range(self.dim)
            ]

        s, t = combined(0), combined(self.dim - 2)
        normal = (
            [s[1], -s[0]]
            if self.dim == 2
            else [s[a - 2] * t[a - 1] - s[a - 1] * t[a - 2] for a in range(3)]
        )
        area = self.device.xp.sqrt(sum(component * component for component in normal))
        sign = (2 * (self.faces % 2) - 1) * (1 - 2 * (self.faces // 2 % 2))
        points = [first[:, :, a] + offset for a, offset in enumerate(combined(None))]
        return points, [component * sign[:, None] / area for component in normal], area

    @cached_property
    def node_normals(self) -> Array:
        """Each face's own normal at its nodes: (faces, k, dim)."""
        xp = self.device.xp
        if self.space.mesh.roots.is_spherical(self.name):
            return self.node_points / xp.sqrt((self.node_points**2).sum(axis=2, keepdims=True))
        return xp.stack(self.surface(node_positions(self.dim - 1, 2))[1], axis=2)

    @cached_property
    def _matrices(self) -> tuple[SparseMatrix, SparseMatrix]:
        rows, columns, shapes = self.space.sampling_entries(*self.point_places)
        weighted = columns, rows, shapes * self.weights.ravel()[rows]
        return (
            SparseMatrix(self.device, self.weights.size, (rows, columns, shapes)),
            SparseMatrix(self.device, self.space.nodes, weighted),
        )

    def values(self, field: Array) -> Array:
        """A scalar nodal field at the quadrature points: (faces, k)."""
        return (self._matrices[0] @ field).reshape(self.weights.shape)

    def mean(self, values: Array) -> float:
        return self.device.total(values * self.weights) / self.area

    def integrate(self, values: Array) -> Array:
        """The integral of `values` (faces, k) against each test function: (nodes,)."""
        result = self._matrices[1] @ values
        self.space.halo.combine(result)
        return result


def boundary_faces(space: Space) -> dict[str, BoundaryFaces]:
    coordinates = space.coordinates()
    return {name: BoundaryFaces(space, name, coordinates) for name in space.mesh.roots.walls}
