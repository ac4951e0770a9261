"""The linear solve for advection and diffusion."""

from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import Form, FormOperator, transport_form
from gpugeo.fem.space import Space
from gpugeo.solvers.krylov import Fgmres, Outcome
from gpugeo.solvers.multigrid import Multigrid, MultigridSettings
from gpugeo.solvers.smoother import chebyshev_steps
from gpugeo.solvers.vectors import unscaled_norm

MAX_ITERATIONS = 2000
"""The most GMRES iterations in one solve."""
MAX_RESTART = 80
"""The most GMRES iterations between restarts."""
KRYLOV_MEMORY_FRACTION = 0.3
"""The Krylov vectors may take this fraction of what the Stokes solver's may."""
RELATIVE_ROUNDING_ERROR = 1e-14
"""The relative error assumed in a product with the operator. No solve aims below it."""

_SMOOTHER = chebyshev_steps(degree=3, eigenvalue_ratio=3.0)
MULTIGRID_SETTINGS = MultigridSettings(
    fine_steps=_SMOOTHER,
    linear_steps=_SMOOTHER,
    coarse_steps=_SMOOTHER,
    coarsest_unknowns=130,
    upwinding=1.0,
    eigenvalue_bound=3.0,
)
"""Advection puts eigenvalues off the real axis, where a Chebyshev polynomial for a wide range
grows. A narrow range under a generous bound converges up to cell Peclet numbers of hundreds."""


class TransportMultigrid:
    """One V-cycle on the advection-diffusion operator, as a preconditioner."""

    def __init__(self, space: Space, free: Array, form: Form) -> None:
        self.correction = space.device.zeros(space.nodes)
        constraints = Constraints(space.device, free[:, None])
        self.multigrid = Multigrid(space, form, constraints, self.correction, MULTIGRID_SETTINGS)
        self.recordable = self.multigrid.coarsest.is_dense

    def apply(self, residual: Array) -> None:
        self.multigrid.finest.set_residual(residual)
        self.multigrid.cycle()


class TransportSolver:
    """Solves s T + u . grad T - div(k grad T) = f, with SUPG, by GMRES and a V-cycle.

    `free` (nodes,) is False at Dirichlet nodes. `set_coefficients` must be called before a solve.
    """

    _pending_coefficients: list[Array] | None
    """The coefficients that the preconditioner takes at the next solve; None once it has them."""

    def __init__(self, space: Space, free: Array, laminate: bool = False) -> None:
        self.device = space.device
        self.space = space
        self.free = free
        self.operator = FormOperator(space, transport_form(space.mesh.dim, laminate))
        self.scale = self.device.zeros(space.nodes)
        """The weight of each equation in the residual's norm, proportional to diag(A)^-1/2."""

    @cached_property
    def _preconditioner(self) -> TransportMultigrid:
        return TransportMultigrid(self.space, self.free, self.operator.form)

    @cached_property
    def _krylov(self) -> Fgmres:
        return Fgmres(
            self.device,
            self.operator,
            self._preconditioner,
            self.scale,
            MAX_RESTART,
            KRYLOV_MEMORY_FRACTION,
        )

    def set_coefficients(
        self, coefficients: list[Array], for_preconditioner: list[Array] | None = None
    ) -> None:
        """Set the components of u, s, k, SUPG's tau and any laminate's: each (cells, points).

        The preconditioner is rebuilt at the next solve, from `for_preconditioner` if that is given.
        """
        self.operator.set_coefficients(coefficients)
        self._pending_coefficients = for_preconditioner or coefficients

    def solve(
        self, rhs: Array, solution: Array, reduction: float, guess: Array | None = None
    ) -> Outcome:
        """Improve `solution` in place, until its residual has fallen by the factor `reduction`.

        The solve also ends at the rounding error. The iteration starts from the free values of
        `guess` if there is one, but the reduction still counts from the residual of `solution`.
        """
        xp = self.device.xp
        if self._pending_coefficients is not None:
            multigrid = self._preconditioner.multigrid
            multigrid.update(self._pending_coefficients)
            self.scale[...] = xp.sqrt(multigrid.finest.inverse)
            self.space.halo.zero_ghosts(self.scale)
            self._pending_coefficients = None
        target = RELATIVE_ROUNDING_ERROR * unscaled_norm(self.device, self.scale, solution)
        if guess is None:
            return self._krylov.solve(rhs, solution, target, MAX_ITERATIONS, reduction)
        target = max(target, reduction * self._krylov.residual_norm(rhs, solution))
        solution[...] = xp.where(self.free, guess, solution)
        return self._krylov.solve(rhs, solution, target, MAX_ITERATIONS)
