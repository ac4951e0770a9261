"""The coarsest multigrid level, solved exactly and in float64 whatever the cycle's precision."""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator, Pattern
from gpugeo.fem.constraints import Constraints
from gpugeo.solvers.factoring import Factors

LARGEST_DENSE = 1200


class CoarsestSolver:
    """Takes `residual` to `solution`, flat arrays that stay in place.

    That is a product with the dense inverse, on the device. Unstructured roots cannot be
    coarsened and may be too many for that: their matrix is factored on the host.
    """

    def __init__(self, pattern: Pattern, constraints: Constraints, precision: Precision) -> None:
        self.device, self.pattern, self.constraints = constraints.device, pattern, constraints
        self.operator = AssembledOperator(pattern, constraints.free.shape[1], np.float64)
        size = self.operator.size
        self.residual, self.solution = (self.device.zeros(size, precision) for _ in range(2))
        self.recordable = size <= LARGEST_DENSE
        if self.recordable:
            self._inverse = self.device.zeros((size, size))
            self._product = self.device.kernels("reductions", precision).dense_product
        else:
            self._factors = Factors(pattern.space, pattern.space.cell_nodes, constraints)

    def update(self, matrices: Array, upwinding: float = 0.0) -> None:
        """matrices: (cells, size, size)"""
        if self.recordable:
            self.operator.assemble(matrices, upwinding)
            self._invert()
        else:
            self._factors.update(self.device.to_host(self.operator.prepared(matrices, upwinding)))

    def _invert(self) -> None:
        xp, pattern, size = self.device.xp, self.pattern, self.operator.size
        blocks, projectors = self.operator.nonzeros(), self.constraints.blocks()
        nodes, width = projectors.shape[:2]
        if self.constraints.oblique is not None:
            blocks = (projectors[pattern.rows][..., None] * blocks[:, None]).sum(axis=2)
            blocks = (blocks[..., None] * projectors[pattern.partners][:, None]).sum(axis=2)
        root = self.constraints.free.ravel() / xp.sqrt(
            xp.abs(self.constraints.evened(self.operator.diagonal()))
        )
        dense, held = (self.device.zeros((nodes, nodes, width, width)) for _ in range(2))
        dense[pattern.rows, pattern.partners] = blocks
        # The small shift keeps a contrast beyond float64 from making the matrix singular.
        held[xp.arange(nodes), xp.arange(nodes)] = (
            self.device.asarray(np.eye(width) * (1 + 1e-14)) - projectors
        )
        dense, held = (a.transpose(0, 2, 1, 3).reshape(size, size) for a in (dense, held))
        scaling = root[:, None] * root
        self._inverse[...] = xp.linalg.inv(dense * scaling + held) * scaling

    def solve(self) -> None:
        self.constraints.project(self.residual)
        if self.recordable:
            size = self.operator.size
            self._product(size, size, self._inverse, self.residual, self.solution)
        else:
            self.solution[...] = self._factors.solve(self.residual)
