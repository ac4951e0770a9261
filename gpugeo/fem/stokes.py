"""The Stokes operator and the pressure mass matrix, for Q2 velocity and discontinuous P1 pressure.

A Stokes vector holds all velocities, node by node, and then all pressures, cell by cell.
"""

from types import SimpleNamespace

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.operators import Form, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.viscous import viscous_form


class StokesOperator:
    """The matrix-free saddle-point operator K = [A B^T; B 0], without boundary conditions.

    In weak form, A u = -div(2 eta e(u)), B^T p = grad p and B u = -div u. A `form` from
    `viscous_form` may add terms to A.
    """

    viscous: FormOperator
    """The block A, which holds the viscosity."""
    terms: MomentumTerms | None
    """The terms of inertia, rotation and compression, if the model has any."""
    velocities: int
    """The number of velocity unknowns on this rank."""
    nodal_size: int
    """The number of leading entries of a vector that belong to nodes, and so need the halo."""
    total_size: int
    """The number of unknowns over all ranks."""

    def __init__(self, space: Space, form: Form | None = None) -> None:
        self.space = space
        self.device = space.device
        self.dim = space.mesh.dim
        self.viscous = FormOperator(space, form or viscous_form(space))
        self.terms = None
        self.velocities = self.viscous.size
        self.nodal_size = self.velocities
        self.size = self.velocities + space.mesh.cells * (self.dim + 1)
        self.total_size = self.dim * space.total_nodes + (self.dim + 1) * space.mesh.total_cells

    def velocity(self, vector: Array) -> Array:
        """Return a view of a Stokes vector's velocity: (nodes, dim)."""
        return vector[: self.velocities].reshape(-1, self.dim)

    def pressure(self, vector: Array) -> Array:
        """Return a view of a Stokes vector's pressure modes: (cells, dim + 1).

        The modes are the cell's mean, and then half the rise across the cell along each axis.
        """
        return vector[self.velocities :].reshape(-1, self.dim + 1)

    def pressure_values(self, modes: Array) -> Array:
        """Return the pressure (cells, points) that has the `modes` (cells, dim + 1)."""
        shapes = enumerate(self.space.geometry.pressure_shapes(), start=1)
        return modes[:, :1] + sum(modes[:, mode, None] * shape for mode, shape in shapes)

    def set_form(self, form: Form) -> None:
        """Give A another form, whose coefficients are then still to be set."""
        if form != self.viscous.form:
            self.viscous = FormOperator(self.space, form)

    def _kernels(self, precision: Precision, form: Form | None = None) -> SimpleNamespace:
        """Return the kernels for a `form`. Those that do not apply A need none."""
        constants = (form or viscous_form(self.space)).constants(self.space)
        return self.device.kernels("stokes", precision, **constants)

    def add(self, vector: Array, result: Array) -> None:
        """Compute result = K vector. `result` must hold zeros on entry."""
        velocity = vector[: self.velocities]
        pressure = vector[self.velocities :]
        momentum = result[: self.velocities]
        continuity = result[self.velocities :]
        blocks = (velocity, pressure, momentum, continuity)
        arguments = (*self.space.cell_arguments(), self.viscous.packed, *blocks)
        kernels = self._kernels(np.float64, self.viscous.form)
        self.space.scatter(kernels.add_stokes, arguments, momentum)
        if self.terms:
            self.terms.add(*blocks)

    def add_pressure_force(self, pressure: Array, force: Array, factor: float = 1.0) -> None:
        """Compute force += factor * B^T pressure. Both vectors must have the same precision."""
        precision = force.dtype.type
        arguments = (*self.space.cell_arguments(precision), factor, pressure, force)
        self.space.scatter(self._kernels(precision).add_pressure_force, arguments, force)

    def strain_rate(self, vector: Array) -> Array:
        """Return the strain rate's second invariant, sqrt(e : e / 2): (cells, points)."""
        squares = self.device.empty(self.space.point_shape)
        velocity = vector[: self.velocities]
        self._kernels(np.float64).strain_rates(*self.space.cell_arguments(), velocity, squares)
        return self.device.xp.sqrt(squares, out=squares)

    def divergence_matrices(self) -> Array:
        """Return each cell's block of B, for its own nodes: (cells, dim + 1, 3^dim * dim)."""
        schedule, cells, _, geometry = self.space.cell_arguments()
        matrices = self.device.empty((self.space.mesh.cells, self.dim + 1, 3**self.dim * self.dim))
        self._kernels(np.float64).divergence_matrices(schedule, cells, geometry, matrices)
        return matrices


class PressureMass:
    """The pressure mass matrix weighted by 1 / viscosity, which approximates the Schur complement.

    M_ij is the integral of psi_i psi_j / eta. It has one block for each cell, since the pressure is
    discontinuous, and is stored as the `inverses` (dim + 1, dim + 1, cells) of the blocks.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.mesh = space.mesh
        modes = self.mesh.dim + 1
        self.inverses = space.device.empty((modes, modes, self.mesh.cells))

    def _kernels(self, precision: Precision) -> SimpleNamespace:
        return self.mesh.device.kernels("schur", precision, **self.space.constants())

    def set_viscosity(self, viscosity: Array) -> None:
        """Form and invert the blocks for `viscosity` (cells, points)."""
        cells = self.mesh.cells
        invert = self._kernels(np.float64).invert_masses
        invert(cells, cells, self.space.geometry.table, viscosity, self.inverses)

    def solve(self, residual: Array, pressure: Array, factor: float) -> None:
        """Compute pressure = factor * M^-1 residual. Both are (cells, dim + 1), flat or not."""
        cells = self.mesh.cells
        solve = self._kernels(pressure.dtype.type).solve_masses
        solve(cells, cells, self.inverses, factor, residual, pressure)

    def clear_void(self, rock_fraction: Array, pressure: Array) -> None:
        """Zero the pressure in the cells whose `rock_fraction` (cells,) is zero."""
        self._kernels(pressure.dtype.type).clear_void(self.mesh.cells, rock_fraction, pressure)

    def project(self, values: Array) -> Array:
        """Return the L2 projection of `values` (cells, points) onto the pressure: (cells, dim + 1).

        The viscosity must have been set to 1.
        """
        space = self.space
        basis = (1.0, *space.geometry.pressure_shapes())
        means = [space.cell_means(values * shape) for shape in basis]
        moments = space.device.xp.stack(means, axis=1) * space.geometry.volume[:, None]
        modes = space.device.empty((self.mesh.cells, len(basis)))
        self.solve(moments, modes, 1.0)
        return modes
