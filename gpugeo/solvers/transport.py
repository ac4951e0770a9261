"""The linear solve for advection and diffusion."""

from gpugeo.device import Array
from gpugeo.fem.operators import FormOperator, transport_form
from gpugeo.fem.space import Space
from gpugeo.solvers.krylov import Fgmres, Outcome
from gpugeo.solvers.multigrid import Multigrid, Recipe
from gpugeo.solvers.smoother import chebyshev_steps
from gpugeo.solvers.vectors import norm

MAX_ITERATIONS = 2000

# Advection puts eigenvalues off the real axis, where a Chebyshev polynomial for a wide range
# grows. A narrow range under a generous bound converges up to cell Peclet numbers of hundreds.
_STEPS = chebyshev_steps(3, 3.0)
RECIPE = Recipe(_STEPS, _STEPS, _STEPS, coarsest=130, upwinding=1.0, largest=3.0)


class TransportSolver:
    """GMRES with a V-cycle. The coefficients are those of `kernels/transport_form.cuh`."""

    recordable = True

    def __init__(self, space: Space, free: Array) -> None:
        """free: (nodes,)"""
        self.device, self.free = space.device, free
        form = transport_form(space.mesh.dim)
        self.correction = self.device.zeros(space.nodes)
        self.multigrid = Multigrid(space, form, free[:, None], self.correction, RECIPE)
        self.operator = FormOperator(space, form)
        self.scale = self.device.zeros(space.nodes)
        self._krylov = Fgmres(self.device, self.operator, self, self.scale, longest=80, share=0.3)

    def apply(self, residual: Array) -> None:
        self.multigrid.levels[0].load(residual)
        self.multigrid.cycle()

    def set_coefficients(self, fields: list[Array]) -> None:
        """Each (cells, points). The preconditioner follows when it is first needed."""
        self.operator.set_coefficients(fields)
        self._pending: list[Array] | None = fields

    def solve(self, load: Array, solution: Array, reduction: float) -> Outcome:
        """Cut the residual of `solution` by `reduction`, or down to rounding."""
        if self._pending is not None:
            self.multigrid.update(self._pending)
            self.scale[...] = self.device.xp.sqrt(self.multigrid.levels[0].inverse)
            self._pending = None
        rounding = 1e-14 * norm(self.device, solution * self.free / (self.scale + ~self.free))
        return self._krylov.solve(load, solution, rounding, MAX_ITERATIONS, reduction)
