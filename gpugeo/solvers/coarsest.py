"""The coarsest multigrid level, solved exactly and in float64 whatever the cycle's precision."""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator, Pattern
from gpugeo.fem.constraints import Constraints
from gpugeo.solvers.factoring import SparseFactorisation

MAX_DENSE_UNKNOWNS = 1200
"""A level with more unknowns than this is factored as a sparse matrix, and not inverted."""
DIAGONAL_SHIFT = 1e-14
"""Added to the unit diagonal, so that a contrast beyond float64 leaves the matrix invertible."""


class CoarsestSolver:
    """Solves A `solution` = `residual` on the coarsest level. Both are flat and stay in place.

    The solve is a product with the dense inverse, on the device. The root cells of an unstructured
    mesh cannot be coarsened and may be too many for that: their matrix is factored on the host.
    """

    def __init__(self, pattern: Pattern, constraints: Constraints, precision: Precision) -> None:
        self.device = constraints.device
        self.pattern = pattern
        self.constraints = constraints
        self.operator = AssembledOperator(pattern, constraints.free.shape[1], np.float64)
        size = self.operator.size
        self.residual = self.device.zeros(size, precision)
        self.solution = self.device.zeros(size, precision)
        self.is_dense = size <= MAX_DENSE_UNKNOWNS
        """Whether the dense inverse is used. Only then can `solve` be recorded."""
        if self.is_dense:
            self._inverse = self.device.zeros((size, size))
            self._dense_product = self.device.kernels("reductions", precision).dense_product
        else:
            space = pattern.space
            self._factorisation = SparseFactorisation(space, space.cell_nodes, constraints)

    def update(self, matrices: Array, upwinding: float = 0.0) -> None:
        """Invert or factor the sum of the element `matrices`, (cells, unknowns, unknowns)."""
        if self.is_dense:
            self.operator.assemble(matrices, upwinding)
            self._invert()
        else:
            on_host = self.device.to_host(self.operator.prepare_matrices(matrices, upwinding))
            self._factorisation.update(on_host)

    def _invert(self) -> None:
        """Store S (S P A P S + I - P)^-1 S, the inverse of A on the unconstrained values.

        P projects onto those values, and S = diag(A)^-1/2 on them and 0 at Dirichlet values.
        """
        xp = self.device.xp
        rows = self.pattern.rows
        columns = self.pattern.partners
        size = self.operator.size
        blocks = self.operator.nonzeros()
        projectors = self.constraints.blocks()
        nodes, components = projectors.shape[:2]
        if self.constraints.oblique is not None:
            blocks = (projectors[rows][..., None] * blocks[:, None]).sum(axis=2)
            blocks = (blocks[..., None] * projectors[columns][:, None]).sum(axis=2)
        diagonal = self.constraints.average_oblique_components(self.operator.diagonal())
        scale = self.constraints.free.ravel() / xp.sqrt(xp.abs(diagonal))

        stiffness = self.device.zeros((nodes, nodes, components, components))
        stiffness[rows, columns] = blocks
        stiffness = stiffness.transpose(0, 2, 1, 3).reshape(size, size)

        identity = self.device.asarray(np.eye(components) * (1 + DIAGONAL_SHIFT))
        dirichlet = self.device.zeros((nodes, nodes, components, components))
        dirichlet[xp.arange(nodes), xp.arange(nodes)] = identity - projectors
        dirichlet = dirichlet.transpose(0, 2, 1, 3).reshape(size, size)

        scaling = scale[:, None] * scale
        self._inverse[...] = xp.linalg.inv(stiffness * scaling + dirichlet) * scaling

    def solve(self) -> None:
        self.constraints.project(self.residual)
        if self.is_dense:
            size = self.operator.size
            self._dense_product(size, size, self._inverse, self.residual, self.solution)
        else:
            self.solution[...] = self._factorisation.solve(self.residual)
