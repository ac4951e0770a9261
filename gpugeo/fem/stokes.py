"""The Q2-P1 Stokes operator [A B^T; B 0]. A vector is all velocities, then all pressures."""

from types import SimpleNamespace

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.operators import FormOperator, viscous_form
from gpugeo.fem.space import Space


class StokesOperator:
    """A u = -div(2 eta e(u)), B^T p = grad p and B u = -div u, in weak form."""

    def __init__(
        self, space: Space, tangent: bool = False, spring: bool = False, drag: bool = False
    ) -> None:
        self.space, self.device, self.dim = space, space.device, space.mesh.dim
        self.viscous = FormOperator(space, viscous_form(self.dim, tangent, spring, drag))
        self.terms: MomentumTerms | None = None
        self.velocities = self.nodal = self.viscous.size
        self.size = self.velocities + space.mesh.cells * (self.dim + 1)
        self.total_size = self.dim * space.total_nodes + (self.dim + 1) * space.mesh.total_cells

    def velocity(self, vector: Array) -> Array:
        """A view, (nodes, dim)."""
        return vector[: self.velocities].reshape(-1, self.dim)

    def pressure(self, vector: Array) -> Array:
        """A view, (cells, dim + 1): the mean, then half the rise across the cell along its axes."""
        return vector[self.velocities :].reshape(-1, self.dim + 1)

    def pressure_values(self, modes: Array) -> Array:
        """(cells, dim + 1) gives (cells, points)."""
        shapes = enumerate(self.space.geometry.pressure_shapes(), start=1)
        return modes[:, :1] + sum(modes[:, k, None] * shape for k, shape in shapes)

    def _kernels(self, precision: Precision) -> SimpleNamespace:
        return self.device.kernels("stokes", precision, **self.viscous.form.constants(self.space))

    def add(self, vector: Array, result: Array) -> None:
        """result = K vector, given a result of zeros."""
        split = self.velocities
        parts = vector[:split], vector[split:], result[:split], result[split:]
        arguments = *self.space.cell_arguments(), self.viscous.packed, *parts
        self.space.scatter(self._kernels(np.float64).add_stokes, arguments, result[:split])
        if self.terms:
            self.terms.add(*parts)

    def add_pressure_force(self, pressure: Array, force: Array, factor: float = 1.0) -> None:
        """force += factor * B^T pressure, in the precision of both."""
        precision = force.dtype.type
        arguments = *self.space.cell_arguments(precision), factor, pressure, force
        self.space.scatter(self._kernels(precision).add_pressure_force, arguments, force)

    def strain_rate(self, vector: Array) -> Array:
        """sqrt(e:e / 2): (cells, points)"""
        squares = self.device.empty(self.space.point_shape)
        self._kernels(np.float64).strain_rates(
            *self.space.cell_arguments(),
            vector[: self.velocities],
            squares,
        )
        return self.device.xp.sqrt(squares, out=squares)

    def divergence_matrices(self) -> Array:
        """Each cell's block of B, for its own nodes: (cells, dim + 1, 3^dim * dim)."""
        schedule, cells, _, shapes = self.space.cell_arguments()
        matrices = self.device.empty((self.space.mesh.cells, self.dim + 1, 3**self.dim * self.dim))
        self._kernels(np.float64).divergence_matrices(schedule, cells, shapes, matrices)
        return matrices


class PressureMass:
    """The inverse of each cell's pressure mass matrix, weighted by 1 / viscosity."""

    def __init__(self, space: Space) -> None:
        self.space, self.mesh = space, space.mesh
        modes = self.mesh.dim + 1
        self.inverses = space.device.empty((modes, modes, self.mesh.cells))

    def _kernels(self, precision: Precision) -> SimpleNamespace:
        return self.mesh.device.kernels("schur", precision, **self.space.constants())

    def set_viscosity(self, viscosity: Array) -> None:
        """viscosity: (cells, points)"""
        cells = self.mesh.cells
        invert = self._kernels(np.float64).invert_masses
        invert(cells, cells, self.space.geometry.table, viscosity, self.inverses)

    def solve(self, residual: Array, pressure: Array, factor: float) -> None:
        """pressure = factor * M^-1 residual"""
        cells = self.mesh.cells
        solve = self._kernels(pressure.dtype.type).solve_masses
        solve(cells, cells, self.inverses, factor, residual, pressure)

    def clear_void(self, rock_fraction: Array, pressure: Array) -> None:
        """filled: (cells,)"""
        self._kernels(pressure.dtype.type).clear_void(self.mesh.cells, rock_fraction, pressure)

    def projected(self, values: Array) -> Array:
        """At viscosity 1, the pressure (cells, dim + 1) nearest to `values` (cells, points)."""
        space, geometry = self.space, self.space.geometry
        moments = [space.cell_means(values * shape) for shape in (1.0, *geometry.pressure_shapes())]
        modes = space.device.empty((self.mesh.cells, len(moments)))
        self.solve(space.device.xp.stack(moments, axis=1) * geometry.volume[:, None], modes, 1.0)
        return modes
