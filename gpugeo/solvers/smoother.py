"""Chebyshev-Jacobi smoothing on one multigrid level."""

import math

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import FormOperator
from gpugeo.fem.space import Space
from gpugeo.solvers.vectors import Dot

LANCZOS_STEPS = 10
SAFETY = 1.1
"""Lanczos approaches the largest eigenvalue from below, and Chebyshev diverges beyond its bound."""

Steps = list[tuple[float, float]]


def chebyshev_steps(degree: int, span: float) -> Steps:
    """(memory, gain) of each step that damps eigenvalues from 1 / `span` to 1."""
    centre, radius = (1 + 1 / span) / 2, (1 - 1 / span) / 2
    steps, ratio = [(0.0, 1 / centre)], radius / centre
    for _ in range(degree - 1):
        following = 1 / (2 * centre / radius - ratio)
        steps.append((following * ratio, 2 * following / radius))
        ratio = following
    return steps


class Smoother:
    """Works `residual` down and adds to `solution`, flat arrays that stay in place."""

    def __init__(
        self,
        operator: FormOperator | AssembledOperator,
        constraints: Constraints,
        steps: Steps,
        solution: Array | None = None,
    ) -> None:
        self.operator, self.constraints, self.steps = operator, constraints, steps
        self.device = operator.space.device
        self._kernels = self.device.kernels("smoother", operator.precision)
        self.inverse, self.residual, self.step = (
            self.device.zeros(operator.size, operator.precision) for _ in range(3)
        )
        self.solution = self.step.copy() if solution is None else solution

    def update(self, largest: float | None = None) -> None:
        """Follow new coefficients. `largest` bounds the eigenvalues of D^-1 A, if known."""
        diagonal = self.constraints.evened(self.operator.diagonal())
        self.inverse[...] = self.constraints.free.ravel() / diagonal
        self.inverse /= largest or SAFETY * self._largest_eigenvalue()

    def _largest_eigenvalue(self) -> float:
        """By Lanczos on D^-1/2 A D^-1/2, from a fixed start."""
        space, xp = self.operator.space, self.device.xp
        product = Dot(self.device, self.operator.size, space.mesh.comm)

        def dot(left: Array, right: Array) -> float:
            return float(product(space.halo.owned_part(left), right)[0])

        root = xp.sqrt(self.inverse)
        vector = space.noise(root.size // space.nodes).astype(root.dtype) * (root > 0)
        self.constraints.project(vector)
        previous, image = xp.zeros_like(vector), self.residual
        lengths, quotients = [], []
        for _ in range(LANCZOS_STEPS):
            length = math.sqrt(dot(vector, vector))
            if length < 1e-4:
                break
            vector *= 1 / length
            image.fill(0)
            self.operator.add(root * vector, image)
            self.constraints.project(image)
            image *= root
            lengths.append(length)
            quotients.append(dot(image, vector))
            previous *= -length
            previous += image
            previous -= quotients[-1] * vector
            vector, previous = previous, vector
        tridiagonal = np.diag(quotients) + np.diag(lengths[1:], -1)
        if not quotients or not np.isfinite(tridiagonal).all():
            return 1.0
        return float(np.linalg.eigvalsh(tridiagonal)[-1])

    def load(self, residual: Array) -> None:
        """Take a float64 residual."""
        self._kernels.narrow(self.operator.size, residual, self.residual)

    def presmooth(self) -> None:
        """Start from zero. The last step is not yet taken out of the residual."""
        self.constraints.project(self.residual)
        arrays = self.inverse, self.residual, self.steps[0][1], self.step, self.solution
        self._kernels.first_step(self.operator.size, *arrays)
        self._continue()

    def postsmooth(self) -> None:
        """Add the coarse correction that `step` holds, and smooth again."""
        self.constraints.project(self.step)
        self.settle()
        arrays = self.inverse, self.residual, self.steps[0][1], self.step, self.solution
        self._kernels.corrected_step(self.operator.size, *arrays)
        self._continue()

    def settle(self) -> None:
        """Take the last step out of the residual."""
        self.operator.add(self.step, self.residual, -1.0)
        self.constraints.project(self.residual)

    def _continue(self) -> None:
        for memory, gain in self.steps[1:]:
            self.settle()
            arrays = self.inverse, self.residual, memory, gain, self.step, self.solution
            self._kernels.next_step(self.operator.size, *arrays)


class Passage:
    """In place of a smoother, on a level that only hands its vectors on."""

    def __init__(self, space: Space, size: int, precision: Precision) -> None:
        self.space, self.residual = space, space.device.zeros(size, precision)
        self.solution = self.step = space.device.zeros(size, precision)
