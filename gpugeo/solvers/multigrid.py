"""Geometric multigrid: from Q2 to Q1, then over coarser meshes, every level a Galerkin product."""

from collections.abc import Callable
from dataclasses import dataclass

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator, coarsen_matrices
from gpugeo.fem.operators import ElementMatrices, Form, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import Transfer
from gpugeo.solvers.dense import DenseSolver
from gpugeo.solvers.smoother import Smoother, Steps


@dataclass(frozen=True)
class Recipe:
    """What suits a form: smoothing on the Q2 level, on Q1 over the same mesh, and below."""

    fine_steps: Steps
    linear_steps: Steps
    coarse_steps: Steps
    coarsest: int
    """A level with at most this many unknowns is inverted."""
    upwinding: float = 0.0
    """For advection: how strongly Q1 levels are stabilised. They are then all assembled."""
    largest: float | None = None
    """A bound on the eigenvalues of D^-1 A, for forms on which Lanczos does not work."""


class Multigrid:
    """A V-cycle from `residual` to `solution`, flat arrays that stay in place.

    `free` is (nodes, components). `pin` takes a space and its free values, and returns fewer:
    enough to make the coarsest matrix regular.
    """

    def __init__(
        self,
        space: Space,
        form: Form,
        free: Array,
        solution: Array,
        recipe: Recipe,
        pin: Callable[[Space, Array], Array] | None = None,
    ) -> None:
        precision: Precision = solution.dtype.type
        self.recipe, mesh = recipe, space.mesh
        finest = Smoother(FormOperator(space, form, precision), free, recipe.fine_steps, solution)
        self.levels = [finest]
        self.residual, self.solution = finest.residual, solution

        self.spaces = [Space(mesh, degree=1)]
        """The Q1 spaces, finest first."""
        self.transfers = [Transfer(space, self.spaces[0], None, precision)]
        while self.spaces[-1].nodes * form.components > recipe.coarsest:
            coarsening = self.spaces[-1].mesh.coarsening
            self.spaces.append(Space(coarsening.mesh, degree=1))
            self.transfers.append(Transfer(self.spaces[-2], self.spaces[-1], coarsening, precision))

        # Where it can, Q1 on the finest mesh stays matrix-free: its matrix would outweigh the rest.
        matrix_free = len(self.spaces) > 1 and not recipe.upwinding
        self._matrices = ElementMatrices(mesh, form, 1, mesh.coarsening if matrix_free else None)
        for depth, (level, transfer) in enumerate(
            zip(self.spaces[:-1], self.transfers, strict=False)
        ):
            free = transfer.coarse_free(free)
            operator = (
                FormOperator(level, form, precision)
                if matrix_free and depth == 0
                else AssembledOperator(level, form.components, precision)
            )
            steps = recipe.coarse_steps if depth else recipe.linear_steps
            self.levels.append(Smoother(operator, free, steps))
        free, last = self.transfers[-1].coarse_free(free), self.spaces[-1]
        self.coarsest = DenseSolver(last, pin(last, free) if pin else free, precision)

    def update(self, fields: list[Array]) -> None:
        """Follow new coefficients, each (cells, points)."""
        matrices = self._matrices(fields)
        for level in self.levels:
            operator = level.operator
            if isinstance(operator, FormOperator):
                operator.set_coefficients(fields)
            else:
                operator.assemble(matrices, self.recipe.upwinding)
                matrices = coarsen_matrices(operator.space.mesh, matrices)
            level.update(self.recipe.largest)
        self.coarsest.update(matrices, self.recipe.upwinding)

    def cycle(self) -> None:
        below: list[Smoother | DenseSolver] = [*self.levels[1:], self.coarsest]
        stages = list(zip(self.levels, self.transfers, below, strict=True))
        for level, transfer, coarser in stages:
            level.presmooth()
            level.settle()
            transfer.restriction.multiply(level.residual, coarser.residual)
        self.coarsest.solve()
        for level, transfer, coarser in reversed(stages):
            transfer.prolongation.multiply(coarser.solution, level.step)
            level.postsmooth()
