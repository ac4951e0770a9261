"""Chebyshev-Jacobi smoothing on one multigrid level."""

import math
from typing import NamedTuple

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.assembled import AssembledOperator
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import FormOperator
from gpugeo.solvers.vectors import Dot

LANCZOS_STEPS = 10
"""The iterations that estimate the largest eigenvalue of D^-1 A."""
LANCZOS_BREAKDOWN = 1e-4
"""A Lanczos vector shorter than this ends the iteration early."""
EIGENVALUE_SAFETY = 1.1
"""Lanczos approaches the largest eigenvalue from below, and Chebyshev diverges beyond its bound."""


class ChebyshevStep(NamedTuple):
    """The weights in step = momentum * previous step + gain * D^-1 residual / lambda_max."""

    momentum: float
    gain: float


def chebyshev_steps(degree: int, eigenvalue_ratio: float) -> list[ChebyshevStep]:
    """Return the steps of the Chebyshev iteration for eigenvalues in [1 / eigenvalue_ratio, 1]."""
    centre = (1 + 1 / eigenvalue_ratio) / 2
    half_width = (1 - 1 / eigenvalue_ratio) / 2
    steps = [ChebyshevStep(momentum=0.0, gain=1 / centre)]
    # rho is T_k / T_(k+1), for the Chebyshev polynomials at centre / half_width.
    rho = half_width / centre
    for _ in range(degree - 1):
        next_rho = 1 / (2 * centre / half_width - rho)
        steps.append(ChebyshevStep(momentum=next_rho * rho, gain=2 * next_rho / half_width))
        rho = next_rho
    return steps


class Smoother:
    """The Chebyshev iteration on D^-1 A, where D is the diagonal of one level's operator A.

    Each step is added to `solution`, and A times the step is later taken out of `residual`. These
    are flat arrays that stay in place.
    """

    def __init__(
        self,
        operator: FormOperator | AssembledOperator,
        constraints: Constraints,
        steps: list[ChebyshevStep],
        solution: Array | None = None,
    ) -> None:
        self.operator = operator
        self.constraints = constraints
        self.steps = steps
        self.device = operator.space.device
        self._kernels = self.device.kernels("smoother", operator.precision)
        self.inverse = self.device.zeros(operator.size, operator.precision)
        """1 / (lambda_max D), and 0 at Dirichlet values, which keeps corrections off them."""
        self.residual = self.device.zeros(operator.size, operator.precision)
        self.step = self.device.zeros(operator.size, operator.precision)
        """The last change to the solution."""
        self.solution = self.step.copy() if solution is None else solution

    def update(self, eigenvalue_bound: float | None = None) -> None:
        """Take the operator's new diagonal. Without a bound on D^-1 A, estimate one."""
        diagonal = self.constraints.average_oblique_components(self.operator.diagonal())
        self.inverse[...] = self.constraints.free.ravel() / diagonal
        self.inverse /= eigenvalue_bound or EIGENVALUE_SAFETY * self._largest_eigenvalue()

    def _largest_eigenvalue(self) -> float:
        """Estimate lambda_max by Lanczos on D^-1/2 A D^-1/2, while `inverse` holds just 1 / D.

        The start vector is the same in every run. `residual` is overwritten.
        """
        space = self.operator.space
        xp = self.device.xp
        device_dot = Dot(self.device, self.operator.size, space.mesh.comm)

        def dot(left: Array, right: Array) -> float:
            return float(device_dot(space.halo.owned_part(left), right)[0])

        scale = xp.sqrt(self.inverse)
        components = scale.size // space.nodes
        vector = space.noise(components).astype(scale.dtype) * (scale > 0)
        self.constraints.project(vector)
        previous = xp.zeros_like(vector)
        image = self.residual
        alphas = []
        betas = []
        for _ in range(LANCZOS_STEPS):
            beta = math.sqrt(dot(vector, vector))
            if beta < LANCZOS_BREAKDOWN:
                break
            vector *= 1 / beta
            image.fill(0)
            self.operator.add(scale * vector, image)
            self.constraints.project(image)
            image *= scale
            alpha = dot(image, vector)
            alphas.append(alpha)
            betas.append(beta)
            # The next vector, image - alpha vector - beta previous, takes the place of `previous`.
            previous *= -beta
            previous += image
            previous -= alpha * vector
            vector, previous = previous, vector
        # eigvalsh reads only the lower triangle.
        tridiagonal = np.diag(alphas) + np.diag(betas[1:], -1)
        if not alphas or not np.isfinite(tridiagonal).all():
            return 1.0
        return float(np.linalg.eigvalsh(tridiagonal)[-1])

    def set_residual(self, residual: Array) -> None:
        """Copy the first entries of a float64 vector into `residual`, in this level's precision."""
        self._kernels.convert_precision(self.operator.size, residual, self.residual)

    def presmooth(self) -> None:
        """Smooth from a solution of zero. The last step is not yet taken out of the residual."""
        self.constraints.project(self.residual)
        gain = self.steps[0].gain
        self._kernels.first_step(
            self.operator.size, self.inverse, self.residual, gain, self.step, self.solution
        )
        self._take_remaining_steps()

    def postsmooth(self) -> None:
        """Add the coarse-grid correction that `step` holds, and smooth again."""
        self.constraints.project(self.step)
        self.update_residual()
        gain = self.steps[0].gain
        self._kernels.corrected_step(
            self.operator.size, self.inverse, self.residual, gain, self.step, self.solution
        )
        self._take_remaining_steps()

    def update_residual(self) -> None:
        """Bring the residual up to date with the last step: residual -= A step."""
        self.operator.add(self.step, self.residual, -1.0)
        self.constraints.project(self.residual)

    def _take_remaining_steps(self) -> None:
        size = self.operator.size
        for momentum, gain in self.steps[1:]:
            self.update_residual()
            self._kernels.next_step(
                size, self.inverse, self.residual, momentum, gain, self.step, self.solution
            )
