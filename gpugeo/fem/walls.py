"""The faces of a wall: their nodes, and integrals over them."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import node_positions, quadratic_shapes, quadrature
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix


class WallFaces:
    """One wall of a Q2 space. A face has 3^(dim - 1) nodes and as many quadrature points.

    `nodes` and `weights` are (faces, k); `points` and `node_points` list such arrays, one an axis.
    """

    def __init__(self, space: Space, name: str) -> None:
        device, mesh = space.device, space.mesh
        self.space, self.name = space, name
        self.axis, self.side = mesh.walls[name]
        self.outward = 2 * self.side - 1
        self.cells = mesh.wall_cells(name)
        positions = node_positions(mesh.dim, 2)
        local = np.flatnonzero(positions[:, self.axis] == self.side)
        self.nodes = space.cell_nodes[self.cells][:, device.asarray(local)]
        points, weights = quadrature(mesh.dim - 1)
        self.reference_points = np.insert(points, self.axis, self.side, axis=1)
        self._shapes = device.asarray(quadratic_shapes(points))
        self.points = self._place(self.reference_points)
        # Looked up, so that faces agree to the bit on a shared node, whichever writes it last.
        coordinates = space.coordinates()[self.nodes]
        self.node_points = [coordinates[:, :, axis] for axis in range(mesh.dim)]
        areas = mesh.volume[self.cells] / mesh.size[:, self.axis][self.cells]
        self.weights = areas[:, None] * device.asarray(weights)
        self.area = mesh.total_volume / mesh.extent[self.axis]

    def _place(self, positions: np.ndarray) -> list[Array]:
        mesh = self.space.mesh
        lower, size = mesh.lower[self.cells], mesh.size[self.cells]
        along = self.space.device.asarray(positions.T)
        return [lower[:, a, None] + size[:, a, None] * along[a] for a in range(mesh.dim)]

    def values(self, field: Array) -> Array:
        """A scalar nodal field at the quadrature points: (faces, k)."""
        return self.interpolate(field[self.nodes])

    def interpolate(self, at_nodes: Array) -> Array:
        """Values at each face's nodes, (faces, k), at its quadrature points."""
        return (at_nodes[:, None, :] * self._shapes).sum(axis=2)

    def mean(self, values: Array) -> float:
        return self.space.device.total(values * self.weights) / self.area

    @cached_property
    def _integrator(self) -> SparseMatrix:
        device, xp = self.space.device, self.space.device.xp
        weights = self.weights[:, :, None] * self._shapes
        rows = xp.broadcast_to(self.nodes[:, None, :], weights.shape)
        points = xp.arange(self.weights.size).reshape(*self.weights.shape, 1)
        entries = rows.ravel(), xp.broadcast_to(points, weights.shape).ravel(), weights.ravel()
        return SparseMatrix(device, self.space.nodes, entries)

    def integrate(self, values: Array) -> Array:
        """The integral of `values` (faces, k) against each test function: (nodes,)."""
        result = self.space.device.empty(self.space.nodes)
        self._integrator.multiply(self.space.device.xp.ascontiguousarray(values), result)
        self.space.halo.accumulate(result)
        return result
