"""The shape of a mesh's cells at the quadrature points. Such data is (cells, points)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.fem.reference import quadrature
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box


class Geometry(ABC):
    table: Array
    """(cells, rows), as `kernels/geometry.cuh` describes it"""
    volume: Array
    """(cells,)"""
    widths: Array
    """(cells, dim): across the cell, along each of its own axes"""

    def __init__(self, mesh: Forest) -> None:
        self.mesh, self.device = mesh, mesh.device

    @cached_property
    def total_volume(self) -> float:
        return self.device.total(self.volume)

    @cached_property
    def aspect_ratio(self) -> float:
        """Longest side over shortest: a mean over cells that leans towards the worst."""
        ratios = self.widths.max(axis=1) / self.widths.min(axis=1)
        return float((self.device.total(ratios**6) / self.mesh.total_cells) ** (1 / 6))

    def cell_shares(self, values: Array) -> Array:
        """(cells,): what each cell adds to the volume mean of `values`."""
        return (values * self.fractions).sum(axis=1)

    @property
    @abstractmethod
    def points(self) -> list[Array]:
        """Each coordinate."""

    @property
    @abstractmethod
    def fractions(self) -> Array:
        """Each point's share of the whole volume."""

    @abstractmethod
    def pressure_shapes(self) -> Sequence[Array]:
        """The linear functions of zero mean that join 1 in a cell's pressure; they broadcast."""

    @abstractmethod
    def crossing_rate(self, velocity: Array) -> Array:
        """Cells crossed in unit time. velocity: (dim, cells, points)"""


class CartesianGeometry(Geometry):
    def __init__(self, mesh: Forest) -> None:
        super().__init__(mesh)
        assert isinstance(mesh.roots, Box)
        self.table = self.widths = mesh.roots.sizes(mesh.tree) * mesh.scale[:, None]
        self.volume = self.widths.prod(axis=1)
        self._places = self.device.asarray(quadrature(mesh.dim)[0].T)
        self._weights = self.device.asarray(quadrature(mesh.dim)[1])

    @cached_property
    def points(self) -> list[Array]:
        cells = self.device.xp.arange(self.mesh.cells)
        lower = self.mesh.place(cells, self.device.zeros(self.widths.shape))
        return [
            lower[:, a, None] + self.widths[:, a, None] * along
            for a, along in enumerate(self._places)
        ]

    @cached_property
    def fractions(self) -> Array:
        return self.volume[:, None] * (self._weights / self.total_volume)

    def cell_shares(self, values: Array) -> Array:
        """In one pass, and with no array of weights."""
        if getattr(values, "shape", ()) != (self.mesh.cells, len(self._weights)):
            return super().cell_shares(values)
        return values @ self._weights * (self.volume / self.total_volume)

    def pressure_shapes(self) -> Sequence[Array]:
        return list(2 * self._places - 1)

    def crossing_rate(self, velocity: Array) -> Array:
        squares = ((speed / self.widths[:, a, None]) ** 2 for a, speed in enumerate(velocity))
        return self.device.xp.sqrt(sum(squares))


class CurvedGeometry(Geometry):
    """Isoparametric: the coordinates are a Q2 field, so cells meet also where nodes hang."""

    def __init__(self, mesh: Forest, points: Array, jacobian: Array) -> None:
        """points: (dim, cells, points); jacobian: d x_a / d xi_b, (dim, dim, cells, points)"""
        super().__init__(mesh)
        device, xp, dim = self.device, self.device.xp, mesh.dim
        rows = device.empty((mesh.cells, dim * dim + 1 + dim, 3**dim))
        self.table, self._rows, self._points = rows.reshape(mesh.cells, -1), rows, list(points)
        cofactors = [[_cofactor(jacobian, b, a) for b in range(dim)] for a in range(dim)]
        determinant: Array = sum(jacobian[b, 0] * cofactors[0][b] for b in range(dim))
        if device.extremes(determinant)[0] <= 0:
            worst = int(determinant.ravel().argmin())
            place = ", ".join(f"{float(axis.ravel()[worst]):.4g}" for axis in points)
            place = min(mesh.comm.gather((float(determinant.min()), place)))[1]
            raise InputError(f"a cell at ({place}) is inverted. Use more cells there.", "mesh")
        self._weights = determinant * device.asarray(quadrature(dim)[1])
        rows[:, dim * dim], self.volume = self._weights, self._weights.sum(axis=1)
        arms = [x - ((x * self._weights).sum(axis=1) / self.volume)[:, None] for x in points]
        widths = []
        for a in range(dim):
            for b in range(dim):
                rows[:, a * dim + b] = cofactors[a][b] / determinant
            central = [rows[:, a * dim + b, 3**dim // 2, None] for b in range(dim)]
            rows[:, dim * dim + 1 + a] = 2 * sum(
                c * arm for c, arm in zip(central, arms, strict=True)
            )
            widths.append(1 / xp.sqrt(sum(c * c for c in central)))
        self.widths = xp.concatenate(widths, axis=1)

    @property
    def points(self) -> list[Array]:
        return self._points

    @cached_property
    def fractions(self) -> Array:
        return self._weights / self.total_volume

    def pressure_shapes(self) -> Sequence[Array]:
        return [self._rows[:, axis] for axis in range(-self.mesh.dim, 0)]

    def crossing_rate(self, velocity: Array) -> Array:
        dim = self.mesh.dim
        along = (
            sum(self._rows[:, a * dim + b] * velocity[b] for b in range(dim)) for a in range(dim)
        )
        return self.device.xp.sqrt(sum(rate * rate for rate in along))


def _cofactor(matrix: Array, row: int, column: int) -> Array:
    if len(matrix) == 2:
        return (-1) ** (row + column) * matrix[1 - row, 1 - column]
    (r, s), (c, d) = (((k + 1) % 3, (k + 2) % 3) for k in (row, column))
    return matrix[r, c] * matrix[s, d] - matrix[r, d] * matrix[s, c]
