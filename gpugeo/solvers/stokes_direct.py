"""The sparse direct path: SuperLU or MUMPS on the host, on element matrices from the kernels."""

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.operators import ElementMatrices
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.solvers.factoring import Factors
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState

PENALTY = 1e5
"""Large enough that GMRES needs two or three iterations, small enough to keep digits."""


def direct_bytes(unknowns: int, dim: int) -> float:
    """Memory for the factors and their assembly, fitted to runs on square and cubic meshes."""
    return unknowns * (330 * np.log2(unknowns) if dim == 2 else 20_000 + 500 * unknowns ** (1 / 3))


class StokesDirect:
    """Solves [A B^T; B -M/g] z = r exactly; GMRES around it removes the penalty's error.

    The pressure is eliminated cell by cell, which leaves A + g B^T M^-1 B: positive definite,
    so that it factors without pivoting and with half the fill.
    """

    recordable = False

    def __init__(self, operator: StokesOperator, null_space: NullSpace, mumps: bool) -> None:
        space, dim = operator.space, operator.dim
        self.operator, self.device = operator, space.device
        self.correction = self.device.zeros(operator.size)
        self.mass = PressureMass(space)
        self._viscous = ElementMatrices(space, operator.viscous.form)
        self._divergence = self.device.to_host(
            space.constrained(operator.divergence_matrices(), rows=False)
        )
        self.factors = Factors(
            space, space.cell_nodes, null_space.pin(space, null_space.constraints), mumps
        )
        nodes = self.device.to_host(space.cell_nodes)
        self._unknowns = (nodes[:, :, None] * dim + np.arange(dim)).reshape(len(nodes), -1)

    def update(self, preconditioner_state: PreconditionerState) -> None:
        self.mass.set_viscosity(preconditioner_state.viscosity)
        if preconditioner_state.rock_fraction is not None:
            self.mass.inverses *= preconditioner_state.rock_fraction > 0
        inverses = PENALTY * self.device.to_host(self.mass.inverses).transpose(2, 0, 1)
        matrices = self.device.to_host(
            self.operator.space.constrained(self._viscous(preconditioner_state.coefficients))
        )
        matrices += self._divergence.transpose(0, 2, 1) @ (inverses @ self._divergence)
        self.factors.update(matrices)

    def apply(self, residual: Array) -> None:
        operator, split = self.operator, self.operator.velocities
        pressure, force = self.correction[split:], residual[:split].copy()
        self.mass.solve(residual[split:], pressure, PENALTY)
        operator.add_pressure_force(pressure, force)
        velocity = self.device.to_host(self.factors.solve(force))
        expansion = (self._divergence @ velocity[self._unknowns][:, :, None]).ravel()
        self.correction[:split] = self.device.asarray(velocity)
        self.mass.solve(self.device.asarray(expansion) - residual[split:], pressure, PENALTY)
