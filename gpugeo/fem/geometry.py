"""The geometry of a mesh's cells at the quadrature points: coordinates, weights and Jacobians."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.fem.reference import quadrature
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box

ASPECT_RATIO_POWER = 6
"""The exponent of the power mean of the cells' aspect ratios. A higher one favours the worst."""


class Geometry(ABC):
    """The map x(xi) from the reference cell to each cell, as integrals and kernels need it."""

    table: Array
    """The data that kernels read, as `kernels/geometry.cuh` describes it: (cells, rows)."""
    volume: Array
    """The volume of each cell: (cells,)."""
    widths: Array
    """The width of each cell along each of its own axes: (cells, dim)."""

    def __init__(self, mesh: Forest) -> None:
        self.mesh = mesh
        self.device = mesh.device

    @cached_property
    def total_volume(self) -> float:
        """The volume of the domain, over all ranks."""
        return self.device.total(self.volume)

    @cached_property
    def aspect_ratio(self) -> float:
        """A cell's longest side over its shortest, as a mean that leans towards the worst cells."""
        ratios = self.widths.max(axis=1) / self.widths.min(axis=1)
        mean_power = self.device.total(ratios**ASPECT_RATIO_POWER) / self.mesh.total_cells
        return float(mean_power ** (1 / ASPECT_RATIO_POWER))

    def cell_shares(self, values: Array) -> Array:
        """Return each cell's integral of `values` (cells, points) over the total volume: (cells,).

        Their sum over all ranks is the volume mean.
        """
        return (values * self.fractions).sum(axis=1)

    @property
    def up(self) -> list[Array]:
        """The unit vector against gravity: an array (cells, points) for each axis."""
        points = self.points
        if not self.mesh.roots.radial:
            return [0 * x + (x is points[-1]) for x in points]
        radius = self.device.xp.sqrt(sum(x * x for x in points))
        return [x / radius for x in points]

    @property
    @abstractmethod
    def points(self) -> list[Array]:
        """The coordinates of the quadrature points: an array (cells, points) for each axis."""

    @property
    @abstractmethod
    def fractions(self) -> Array:
        """The quadrature weights over the total volume: (cells, points)."""

    @abstractmethod
    def pressure_shapes(self) -> Sequence[Array]:
        """Return the dim linear basis functions of the pressure, at the quadrature points.

        Each has zero mean in a cell, and broadcasts to (cells, points). The constant 1 completes
        the basis.
        """

    @abstractmethod
    def crossing_rate(self, velocity: Array) -> Array:
        """Return |d xi / dt|, the cells crossed in unit time at `velocity` (dim, cells, points).

        The result is (cells, points). Times a time step, it is the Courant number.
        """

    def reference_gradient(self, axis: int) -> Array:
        """Return the gradient (dim, cells, points or 1) of the cells' own coordinate `axis`."""
        slopes = self.device.zeros((self.mesh.cells, self.mesh.dim))
        slopes[:, axis] = 1
        return self.physical_gradient(slopes, self.device.xp.arange(self.mesh.cells))

    @abstractmethod
    def physical_gradient(self, slopes: Array, cells: Array) -> Array:
        """Return the gradient (dim, n, points or 1) of a field that is linear on reference cells.

        `slopes` (n, dim) are its derivatives by the reference coordinates in `cells` (n,).
        """


class CartesianGeometry(Geometry):
    """The geometry of cells that are boxes along the axes, which only their widths describe."""

    def __init__(self, mesh: Forest) -> None:
        super().__init__(mesh)
        assert isinstance(mesh.roots, Box)
        self.widths = mesh.roots.sizes(mesh.tree) * mesh.scale[:, None]
        self.table = self.widths
        self.volume = self.widths.prod(axis=1)
        gauss_points, gauss_weights = quadrature(mesh.dim)
        self._gauss_points = self.device.asarray(gauss_points.T)
        self._gauss_weights = self.device.asarray(gauss_weights)

    @cached_property
    def points(self) -> list[Array]:
        cells = self.device.xp.arange(self.mesh.cells)
        lower_corners = self.mesh.place(cells, self.device.zeros(self.widths.shape))
        return [
            lower_corners[:, axis, None] + self.widths[:, axis, None] * xi
            for axis, xi in enumerate(self._gauss_points)
        ]

    @cached_property
    def fractions(self) -> Array:
        return self.volume[:, None] * (self._gauss_weights / self.total_volume)

    def cell_shares(self, values: Array) -> Array:
        if getattr(values, "shape", ()) != (self.mesh.cells, len(self._gauss_weights)):
            return super().cell_shares(values)  # `values` needs broadcasting
        # The product takes one pass, and no array of weights.
        return values @ self._gauss_weights * (self.volume / self.total_volume)

    def pressure_shapes(self) -> Sequence[Array]:
        return list(2 * self._gauss_points - 1)

    def crossing_rate(self, velocity: Array) -> Array:
        squares = (
            (component / self.widths[:, axis, None]) ** 2 for axis, component in enumerate(velocity)
        )
        return self.device.xp.sqrt(sum(squares))

    def physical_gradient(self, slopes: Array, cells: Array) -> Array:
        return (slopes / self.widths[cells]).T[:, :, None]


class CurvedGeometry(Geometry):
    """Isoparametric geometry: the coordinates are a Q2 field, so cells meet also where nodes hang.

    `points` is (dim, cells, points), and `jacobian` is d x_a / d xi_b, (dim, dim, cells, points).
    """

    def __init__(self, mesh: Forest, points: Array, jacobian: Array) -> None:
        super().__init__(mesh)
        device = self.device
        dim = mesh.dim
        self._points = list(points)

        # A cell's rows are the inverse Jacobian, the weight, and the pressure's basis functions.
        weight_row = dim * dim
        self._rows = device.empty((mesh.cells, weight_row + 1 + dim, 3**dim))
        self.table = self._rows.reshape(mesh.cells, -1)

        adjugate = [[_cofactor(jacobian, b, a) for b in range(dim)] for a in range(dim)]
        determinant: Array = sum(jacobian[b, 0] * adjugate[0][b] for b in range(dim))
        self._refuse_inverted_cells(determinant)
        for a in range(dim):
            for b in range(dim):
                self._rows[:, a * dim + b] = adjugate[a][b] / determinant

        _, gauss_weights = quadrature(dim)
        self._weights = determinant * device.asarray(gauss_weights)
        self._rows[:, weight_row] = self._weights
        self.volume = self._weights.sum(axis=1)

        # The pressure's basis is linear in physical space, which keeps its order on general cells:
        # psi_a = 2 grad xi_a . (x - centroid), with the gradient taken at the cell's centre.
        from_centroid = [
            x - ((x * self._weights).sum(axis=1) / self.volume)[:, None] for x in points
        ]
        centre = 3**dim // 2
        widths = []
        for a in range(dim):
            gradient = [self._inverse_jacobian(a, b)[:, centre, None] for b in range(dim)]
            self._rows[:, weight_row + 1 + a] = 2 * sum(
                gradient[b] * from_centroid[b] for b in range(dim)
            )
            widths.append(1 / device.xp.sqrt(sum(slope * slope for slope in gradient)))
        self.widths = device.xp.concatenate(widths, axis=1)

    def _refuse_inverted_cells(self, determinant: Array) -> None:
        """Raise the same `InputError` on every rank if the determinant is anywhere not positive."""
        least, _ = self.device.extremes(determinant)
        if least <= 0:
            worst = int(determinant.ravel().argmin())
            local_point = ", ".join(f"{float(x.ravel()[worst]):.4g}" for x in self._points)
            _, point = min(self.mesh.comm.gather((float(determinant.min()), local_point)))
            raise InputError(f"a cell at ({point}) is inverted. Use more cells there.", "mesh")

    def _inverse_jacobian(self, a: int, b: int) -> Array:
        """Return a view of d xi_a / d x_b: (cells, points)."""
        return self._rows[:, a * self.mesh.dim + b]

    @property
    def points(self) -> list[Array]:
        return self._points

    @cached_property
    def fractions(self) -> Array:
        return self._weights / self.total_volume

    def pressure_shapes(self) -> Sequence[Array]:
        return [self._rows[:, row] for row in range(-self.mesh.dim, 0)]

    def crossing_rate(self, velocity: Array) -> Array:
        axes = range(self.mesh.dim)
        rates = (sum(self._inverse_jacobian(a, b) * velocity[b] for b in axes) for a in axes)
        return self.device.xp.sqrt(sum(rate * rate for rate in rates))

    def physical_gradient(self, slopes: Array, cells: Array) -> Array:
        axes = range(self.mesh.dim)
        components = [
            sum(slopes[:, a, None] * self._inverse_jacobian(a, b)[cells] for a in axes)
            for b in axes
        ]
        return self.device.xp.stack(components)


def _cofactor(matrix: Array, row: int, column: int) -> Array:
    """Return a cofactor of the matrices (dim, dim, ...), for a dim of 2 or 3."""
    if len(matrix) == 2:
        return (-1) ** (row + column) * matrix[1 - row, 1 - column]
    # Taking the other rows and columns in cyclic order supplies the sign.
    r1 = (row + 1) % 3
    r2 = (row + 2) % 3
    c1 = (column + 1) % 3
    c2 = (column + 2) % 3
    return matrix[r1, c1] * matrix[r2, c2] - matrix[r1, c2] * matrix[r2, c1]
