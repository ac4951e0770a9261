"""The direct Stokes preconditioner: SuperLU or MUMPS on the host, on the kernels' matrices."""

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.operators import ElementMatrices
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.solvers.factoring import SparseFactorisation
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState

PENALTY = 1e5
"""Large enough that GMRES needs two or three iterations, small enough to keep digits."""

_BYTES_PER_LOG2_2D = 330
"""In 2-D each of n unknowns takes this times log2(n) bytes, as fitted to runs on square meshes."""
_BASE_BYTES_3D = 20_000
"""In 3-D each unknown takes this many bytes and the next term, as fitted to cubic meshes."""
_BYTES_PER_CUBE_ROOT_3D = 500
"""The factor of n^(1/3) in that fit."""


def direct_bytes(unknowns: int, dim: int) -> float:
    """Return an estimate of the memory that the factors and their assembly take."""
    if dim == 2:
        return unknowns * (_BYTES_PER_LOG2_2D * np.log2(unknowns))
    return unknowns * (_BASE_BYTES_3D + _BYTES_PER_CUBE_ROOT_3D * unknowns ** (1 / 3))


class StokesDirect:
    """Solves [A B^T; B -M/g] z = r exactly; GMRES around it removes the penalty's error.

    M is the pressure mass matrix weighted by 1 / viscosity, and g is `PENALTY`. The pressure is
    eliminated cell by cell, which leaves A + g B^T M^-1 B: positive definite, so that it factors
    without pivoting and with half the fill.
    """

    recordable = False

    def __init__(self, operator: StokesOperator, null_space: NullSpace, mumps: bool) -> None:
        space = operator.space
        dim = operator.dim
        self.operator = operator
        self.device = space.device
        self.correction = self.device.zeros(operator.size)
        self._pressure_mass = PressureMass(space)
        self._viscous_matrices = ElementMatrices(space, operator.viscous.form)
        self._divergence = self.device.to_host(
            space.eliminate_hanging_nodes(operator.divergence_matrices(), rows=False)
        )
        """Each cell's block of B, on the host: (cells, dim + 1, 3^dim * dim)."""
        pinned = null_space.pin(space, null_space.constraints)
        self._factorisation = SparseFactorisation(space, space.cell_nodes, pinned, mumps)
        nodes = self.device.to_host(space.cell_nodes)
        self._cell_unknowns = (nodes[:, :, None] * dim + np.arange(dim)).reshape(len(nodes), -1)

    def update(self, state: PreconditionerState) -> None:
        """Assemble and factor A + g B^T M^-1 B. Cells without rock get no penalty."""
        mass = self._pressure_mass
        mass.set_viscosity(state.viscosity)
        if state.pressure_fraction is not None:
            mass.inverses *= state.pressure_fraction > 0
        penalty = PENALTY * self.device.to_host(mass.inverses).transpose(2, 0, 1)
        space = self.operator.space
        viscous = self._viscous_matrices(state.coefficients.fields(space))
        matrices = self.device.to_host(space.eliminate_hanging_nodes(viscous))
        matrices += self._divergence.transpose(0, 2, 1) @ (penalty @ self._divergence)
        self._factorisation.update(matrices)

    def apply(self, residual: Array) -> None:
        """Set `correction` to the solution (u, p) for the right-hand side `residual` = (f, h)."""
        velocities = self.operator.velocities
        continuity_residual = residual[velocities:]
        pressure = self.correction[velocities:]

        # (A + g B^T M^-1 B) u = f + g B^T M^-1 h, with `pressure` as work space.
        force = residual[:velocities].copy()
        self._pressure_mass.solve(continuity_residual, pressure, PENALTY)
        self.operator.add_pressure_force(pressure, force)
        velocity = self.device.to_host(self._factorisation.solve(force))

        # p = g M^-1 (B u - h)
        divergence = (self._divergence @ velocity[self._cell_unknowns][:, :, None]).ravel()
        self.correction[:velocities] = self.device.asarray(velocity)
        self._pressure_mass.solve(
            self.device.asarray(divergence) - continuity_residual, pressure, PENALTY
        )
