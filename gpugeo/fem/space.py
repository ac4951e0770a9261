"""Continuous Lagrange spaces, and their fields at quadrature points."""

from functools import cached_property

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.device.communicator import Halo
from gpugeo.fem.batches import Batches
from gpugeo.fem.reference import quadrature
from gpugeo.mesh.box import BoxMesh


class Space:
    """Q1 or Q2 on a mesh. A field is (nodes,) or (nodes, components).

    Data at quadrature points is (cells, points), with any components in front.
    """

    def __init__(self, mesh: BoxMesh, degree: int = 2) -> None:
        self.mesh, self.device, self.degree = mesh, mesh.device, degree
        self.cell_nodes, self.nodes = mesh.number_nodes(degree)
        self.point_shape = (mesh.cells, 3**mesh.dim)
        self.halo = Halo()
        self._layouts: dict[Precision, tuple[Batches, Array]] = {}

    def layout(self, precision: Precision = np.float64) -> tuple[Batches, Array]:
        """The batches for a precision, and their nodes: (batches, nodes a cell, lanes)."""
        if precision not in self._layouts:
            batches = Batches(self.mesh, precision)
            self._layouts[precision] = batches, batches.interleave(self.cell_nodes, np.int32)
        return self._layouts[precision]

    def coordinates(self) -> Array:
        """(nodes, dim)"""
        return self.mesh.node_coordinates(self.degree)

    @cached_property
    def points(self) -> list[Array]:
        """Each coordinate of the quadrature points: (cells, points)."""
        mesh = self.mesh
        positions = self.device.asarray(quadrature(mesh.dim)[0].T)
        return [
            mesh.lower[:, a, None] + mesh.size[:, a, None] * positions[a] for a in range(mesh.dim)
        ]

    @cached_property
    def fractions(self) -> Array:
        """Each quadrature point's share of the whole volume: (cells, points)."""
        weights = self.device.asarray(quadrature(self.mesh.dim)[1])
        return self.mesh.volume[:, None] * (weights / self.mesh.total_volume)

    @cached_property
    def node_fractions(self) -> Array:
        """Each shape function's share of the whole volume: (nodes,)."""
        ones = self.device.xp.ones((1, *self.point_shape))
        return self.integrate(ones)[:, 0] / self.mesh.total_volume

    def mean(self, values: Array) -> float:
        """The volume mean of data at quadrature points."""
        return self.device.total(values * self.fractions)

    def values(self, field: Array) -> Array:
        """(cells, points) for a scalar field, else (components, cells, points)."""
        return self._evaluate(field, gradients=False)

    def gradients(self, field: Array) -> Array:
        """(dim, cells, points) for a scalar field, else (components, dim, cells, points)."""
        return self._evaluate(field, gradients=True)

    def _evaluate(self, field: Array, gradients: bool) -> Array:
        width = field.size // self.nodes
        axes = (self.mesh.dim,) if gradients else ()
        result = self.device.empty((*field.shape[1:], *axes, *self.point_shape))
        batches, nodes = self.layout()
        self._kernels(width).evaluate_field(
            batches.schedule, batches.cells, nodes, batches.sizes, field, self.fractions.size,
            not gradients, result, gradients, result,
        )  # fmt: skip
        return result

    def integrate(self, values: Array | None, fluxes: Array | None = None) -> Array:
        """The integral of `values . v + fluxes : grad v` for each test function v.

        values: (components, cells, points); fluxes: (components, dim, cells, points);
        returns (nodes, components).
        """
        given: Array = fluxes if values is None else values
        result = self.device.zeros((self.nodes, len(given)))
        batches, nodes = self.layout()
        self._kernels(len(given)).integrate_field(
            batches.schedule, batches.cells, nodes, batches.sizes, self.fractions.size,
            values is not None, given, fluxes is not None, given if fluxes is None else fluxes,
            result,
        )  # fmt: skip
        self.halo.accumulate(result)
        return result

    def _kernels(self, width: int) -> Array:
        return self.device.kernels("fields", DIM=self.mesh.dim, DEGREE=self.degree, WIDTH=width)
