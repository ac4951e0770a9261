"""The coarsest level: a dense inverse, in float64 whatever the cycle's precision."""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator
from gpugeo.fem.space import Space


class DenseSolver:
    """Takes `residual` to `solution`, flat arrays that stay in place. free: (nodes, components)"""

    def __init__(self, space: Space, free: Array, precision: Precision) -> None:
        self.device, self.free = space.device, free.ravel()
        self.operator = AssembledOperator(space, free.shape[1], np.float64)
        size = self.operator.size
        self.residual, self.solution = (self.device.zeros(size, precision) for _ in range(2))
        self.inverse = self.device.zeros((size, size))
        self._product = self.device.kernels("reductions", precision).dense_product

    def update(self, matrices: Array, upwinding: float = 0.0) -> None:
        """matrices: (cells, size, size)"""
        xp = self.device.xp
        self.operator.assemble(matrices, upwinding)
        root = self.free / xp.sqrt(xp.abs(self.operator.diagonal()))
        scaling = root[:, None] * root
        # The small shift keeps a contrast beyond float64 from making the matrix singular.
        scaled = self.operator.dense() * scaling + xp.diag(~self.free + 1e-14)
        self.inverse[...] = xp.linalg.inv(scaled) * scaling

    def solve(self) -> None:
        size = self.operator.size
        self._product(size, size, self.inverse, self.residual, self.solution)
