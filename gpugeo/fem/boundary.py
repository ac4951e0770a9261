"""The faces on a wall of the domain: their nodes and normals, and integrals over them."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import quadrature
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import SparseMatrix
from gpugeo.mesh.locating import quadratic_shapes
from gpugeo.mesh.roots import face_node_indices, node_positions

AXIS_ALIGNMENT_TOLERANCE = 1e-12
"""A wall faces along an axis if that component of its mean unit normal is this close to 1 or -1."""


class BoundaryFaces:
    """The faces of a Q2 space on the wall `name`, given the space's node `coordinates`.

    A face has k = 3^(dim - 1) nodes, and as many quadrature points.
    """

    cells: Array
    """The cell of each face: (faces,)."""
    faces: Array
    """The number of each face in its cell, 2 * axis + side: (faces,)."""
    nodes: Array
    """The nodes of each face, with the parent's node in place of one that hangs: (faces, k)."""
    node_points: Array
    """The coordinates of `nodes`: (faces, k, dim)."""
    points: list[Array]
    """The coordinates of the quadrature points: an array (faces, k) for each axis."""
    normals: list[Array]
    """The outward unit normals at the quadrature points: an array (faces, k) for each axis."""
    weights: Array
    """The quadrature weights, in physical area: (faces, k)."""
    axis: int | None
    """The axis of the normal, if the wall is flat and faces along one."""

    def __init__(self, space: Space, name: str, coordinates: Array) -> None:
        self.space = space
        self.device = space.device
        self.name = name
        self.dim = space.mesh.dim
        self.cells, self.faces = space.mesh.wall_faces(name)
        nodes_in_cell = self.device.asarray(face_node_indices(self.dim, 2))[self.faces]
        self.nodes = space.cell_nodes[self.cells[:, None], nodes_in_cell]
        self.node_points = coordinates[self.nodes]

        # A face's shape follows from its own nodes, which differ from `nodes` where they hang.
        cells, ref_coords = self._face_to_cell(node_positions(self.dim - 1, 2))
        if space.mesh.roots.curved:
            own_nodes = space.sample(coordinates, cells, ref_coords)
        else:
            own_nodes = space.mesh.place(cells, ref_coords)
        self._own_node_points = own_nodes.reshape(*self.nodes.shape, self.dim)

        gauss_points, gauss_weights = quadrature(self.dim - 1)
        self.points, self.normals, area_element = self.surface(gauss_points)
        self.weights = area_element * self.device.asarray(gauss_weights)
        self.area = self.device.total(self.weights)
        self.axis = self._normal_axis()

    def _normal_axis(self) -> int | None:
        mean_normal = [self.mean(component) for component in self.normals]
        for axis, component in enumerate(mean_normal):
            if abs(component) > 1 - AXIS_ALIGNMENT_TOLERANCE:
                return axis
        return None

    def _face_to_cell(self, face_coords: np.ndarray) -> tuple[Array, Array]:
        """Return the cells and reference coordinates of `face_coords` (n, dim - 1) on every face.

        The results are (faces * n,) and (faces * n, dim), face by face.
        """
        by_face_number = [
            np.insert(face_coords, axis, side, axis=1)
            for axis in range(self.dim)
            for side in (0, 1)
        ]
        cells = self.cells[:, None] + self.device.zeros(len(face_coords), np.int32)
        return cells.ravel(), self.device.asarray(by_face_number)[self.faces].reshape(-1, self.dim)

    @cached_property
    def point_places(self) -> tuple[Array, Array]:
        """The quadrature points' cells (faces * k,) and reference coordinates (faces * k, dim)."""
        gauss_points, _ = quadrature(self.dim - 1)
        return self._face_to_cell(gauss_points)

    def surface(self, face_coords: np.ndarray) -> tuple[list[Array], list[Array], Array]:
        """Return the points, outward unit normals and area element at `face_coords` (n, dim - 1).

        Points and normals are lists with an array (faces, n) for each axis. The area element,
        (faces, n), is physical area over reference area.
        """
        # Offsets from the face's first node keep a flat face flat to the bit.
        origin = self._own_node_points[:, :1]
        offsets = self._own_node_points - origin

        def interpolate_offsets(derivative: int | None) -> list[Array]:
            shapes = self.device.asarray(quadratic_shapes(face_coords, derivative).T)
            return [
                sum(offsets[:, node, axis, None] * shape for node, shape in enumerate(shapes))
                for axis in range(self.dim)
            ]

        tangent = interpolate_offsets(derivative=0)
        if self.dim == 2:
            normal = [tangent[1], -tangent[0]]
        else:
            normal = _cross_product(tangent, interpolate_offsets(derivative=1))
        area_element = self.device.xp.sqrt(sum(component * component for component in normal))

        # That normal points up the face's axis if the axis is even, and down it if it is odd.
        side_sign = 2 * (self.faces % 2) - 1
        axis_sign = 1 - 2 * (self.faces // 2 % 2)
        outward = side_sign * axis_sign
        unit_normals = [component * outward[:, None] / area_element for component in normal]
        points = [
            origin[:, :, axis] + offset for axis, offset in enumerate(interpolate_offsets(None))
        ]
        return points, unit_normals, area_element

    @cached_property
    def node_normals(self) -> Array:
        """Each face's own outward unit normal at its nodes: (faces, k, dim).

        On a spherical wall it is instead the exact radial direction, away from the centre.
        """
        xp = self.device.xp
        if self.space.mesh.roots.is_spherical(self.name):
            return self.node_points / xp.sqrt((self.node_points**2).sum(axis=2, keepdims=True))
        _, normals, _ = self.surface(node_positions(self.dim - 1, 2))
        return xp.stack(normals, axis=2)

    @cached_property
    def _quadrature_matrices(self) -> tuple[SparseMatrix, SparseMatrix]:
        """The interpolation N from nodes to quadrature points, and the integration N^T W."""
        points, nodes, shapes = self.space.interpolation_entries(*self.point_places)
        weighted_shapes = shapes * self.weights.ravel()[points]
        interpolation = SparseMatrix(self.device, self.weights.size, points, nodes, shapes)
        integration = SparseMatrix(self.device, self.space.nodes, nodes, points, weighted_shapes)
        return interpolation, integration

    def values(self, field: Array) -> Array:
        """Return a scalar field (nodes,) at the quadrature points: (faces, k)."""
        interpolation, _ = self._quadrature_matrices
        return (interpolation @ field).reshape(self.weights.shape)

    def mean(self, values: Array) -> float:
        """Return the mean of `values` (faces, k) over the whole wall, weighted by area."""
        return self.device.total(values * self.weights) / self.area

    def integrate(self, values: Array) -> Array:
        """Return the integral of `values` (faces, k) times each test function: (nodes,)."""
        _, integration = self._quadrature_matrices
        result = integration @ values
        self.space.halo.combine(result)
        return result


def _cross_product(u: list[Array], v: list[Array]) -> list[Array]:
    return [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]


def boundary_faces(space: Space) -> dict[str, BoundaryFaces]:
    """Return the faces on every wall of the space's mesh, by the wall's name."""
    coordinates = space.coordinates()
    return {name: BoundaryFaces(space, name, coordinates) for name in space.mesh.roots.walls}
