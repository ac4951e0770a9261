"""Geometric multigrid: from Q2 to Q1, then over coarser meshes, every level a Galerkin product."""

from collections.abc import Callable
from dataclasses import dataclass

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import AssembledOperator, coarsen_matrices
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import ElementMatrices, Form, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import levels_below
from gpugeo.solvers.coarsest import CoarsestSolver
from gpugeo.solvers.smoother import Passage, Smoother, Steps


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

    `pin` takes a space and its constraints, and adds enough to make the coarsest matrix regular.
    """

    def __init__(
        self,
        space: Space,
        form: Form,
        constraints: Constraints,
        solution: Array,
        recipe: Recipe,
        pin: Callable[[Space, Constraints], Constraints] | None = None,
    ) -> None:
        precision: Precision = solution.dtype.type
        finest = Smoother(
            FormOperator(space, form, precision), constraints, recipe.fine_steps, solution
        )
        self.recipe, self.finest = recipe, finest
        self.smoothers: list[Smoother | Passage] = [finest]
        self.residual, self.solution = finest.residual, solution
        self.levels = *upper, last = levels_below(space, recipe.coarsest / form.components)
        # Where it can, Q1 on the finest mesh stays matrix-free: its matrix would outweigh the rest.
        matrix_free = bool(upper) and not recipe.upwinding
        self._matrices = ElementMatrices(
            self.levels[0].space, form, space.mesh.coarsening if matrix_free else None
        )
        steps = recipe.linear_steps
        for depth, level in enumerate(upper):
            constraints = constraints.coarser(level)
            if level.is_gathered_next:
                self.smoothers.append(
                    Passage(level.space, level.space.nodes * form.components, precision)
                )
                continue
            operator = (
                FormOperator(level.space, form, precision)
                if matrix_free and depth == 0
                else AssembledOperator(level.pattern, form.components, precision)
            )
            self.smoothers.append(Smoother(operator, constraints, steps))
            steps = recipe.coarse_steps
        constraints = constraints.coarser(last)
        self.coarsest = CoarsestSolver(
            last.pattern, pin(last.space, constraints) if pin else constraints, precision
        )

    def update(self, fields: list[Array]) -> None:
        """Follow new coefficients, each (cells, points)."""
        matrices = self._matrices(fields)
        for depth, smoother in enumerate(self.smoothers):
            if isinstance(smoother, Passage):
                if depth > 1 or self.recipe.upwinding:
                    matrices = coarsen_matrices(smoother.space.mesh, matrices)
                continue
            if isinstance(operator := smoother.operator, FormOperator):
                operator.set_coefficients(fields)
            else:
                operator.assemble(matrices, self.recipe.upwinding)
                matrices = coarsen_matrices(operator.space.mesh, matrices)
            smoother.update(self.recipe.largest)
        self.coarsest.update(matrices, self.recipe.upwinding)

    @property
    def linear(self) -> Smoother | Passage | CoarsestSolver:
        """The Q1 level on the finest mesh."""
        return self.smoothers[1] if len(self.smoothers) > 1 else self.coarsest

    def cycle(self, first: int = 0) -> None:
        """From the finest level, or with `first` = 1 from the `linear` one."""
        below: list[Smoother | Passage | CoarsestSolver] = [*self.smoothers[1:], self.coarsest]
        stages = list(zip(self.smoothers, self.levels, below, strict=True))[first:]
        for smoother, level, coarser in stages:
            if isinstance(smoother, Smoother):
                smoother.presmooth()
                smoother.settle()
            level.restrict(smoother.residual, coarser.residual)
        self.coarsest.solve()
        for smoother, level, coarser in reversed(stages):
            level.prolongation.multiply(coarser.solution, smoother.step)
            if isinstance(smoother, Smoother):
                smoother.postsmooth()
