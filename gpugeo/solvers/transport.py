"""The linear solve for advection and diffusion."""

from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import FormOperator, transport_form
from gpugeo.fem.space import Space
from gpugeo.solvers.krylov import Fgmres, Outcome
from gpugeo.solvers.multigrid import Multigrid, Recipe
from gpugeo.solvers.smoother import chebyshev_steps
from gpugeo.solvers.vectors import unscaled_norm

MAX_ITERATIONS = 2000

# Advection puts eigenvalues off the real axis, where a Chebyshev polynomial for a wide range
# grows. A narrow range under a generous bound converges up to cell Peclet numbers of hundreds.
_STEPS = chebyshev_steps(3, 3.0)
RECIPE = Recipe(_STEPS, _STEPS, _STEPS, coarsest=130, upwinding=1.0, largest=3.0)


class TransportMultigrid:
    """A V-cycle as a preconditioner."""

    def __init__(self, space: Space, free: Array) -> None:
        self.correction = space.device.zeros(space.nodes)
        constraints, form = Constraints(space.device, free[:, None]), transport_form(space.mesh.dim)
        self.multigrid = Multigrid(space, form, constraints, self.correction, RECIPE)
        self.finest, self.recordable = (
            self.multigrid.finest,
            self.multigrid.coarsest.recordable,
        )

    def apply(self, residual: Array) -> None:
        self.finest.load(residual)
        self.multigrid.cycle()


class TransportSolver:
    """GMRES with a V-cycle. The coefficients are those of `kernels/transport_form.cuh`."""

    def __init__(self, space: Space, free: Array) -> None:
        """free: (nodes,)"""
        self.device, self.space, self.free = space.device, space, free
        self.operator = FormOperator(space, transport_form(space.mesh.dim))
        self.scale = self.device.zeros(space.nodes)

    @cached_property
    def _cycle(self) -> TransportMultigrid:
        return TransportMultigrid(self.space, self.free)

    @cached_property
    def _krylov(self) -> Fgmres:
        return Fgmres(self.device, self.operator, self._cycle, self.scale, longest=80, share=0.3)

    def set_coefficients(self, fields: list[Array], for_cycle: list[Array] | None = None) -> None:
        """Each (cells, points). The preconditioner follows, or takes `for_cycle`, when needed."""
        self.operator.set_coefficients(fields)
        self._pending: list[Array] | None = for_cycle or fields

    def solve(
        self, load: Array, solution: Array, reduction: float, guess: Array | None = None
    ) -> Outcome:
        """Cut the residual of `solution` by `reduction`, or down to rounding.

        The search starts from the free values of `guess`, if there is one.
        """
        if self._pending is not None:
            self._cycle.multigrid.update(self._pending)
            self.scale[...] = self.device.xp.sqrt(self._cycle.finest.inverse)
            self.space.halo.zero_ghosts(self.scale)
            self._pending = None
        target = 1e-14 * unscaled_norm(self.device, self.scale, solution)
        if guess is not None:
            target = max(target, reduction * self._krylov.residual_norm(load, solution))
            solution[...], reduction = self.device.xp.where(self.free, guess, solution), 0.0
        return self._krylov.solve(load, solution, target, MAX_ITERATIONS, reduction)
