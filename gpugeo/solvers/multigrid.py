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
from gpugeo.solvers.smoother import ChebyshevStep, Smoother


@dataclass(frozen=True)
class MultigridSettings:
    """The smoothers and the depth of a V-cycle, chosen to suit one bilinear form."""

    fine_steps: list[ChebyshevStep]
    """The smoother on the Q2 level."""
    linear_steps: list[ChebyshevStep]
    """The smoother on the first Q1 level."""
    coarse_steps: list[ChebyshevStep]
    """The smoother on all levels below that."""
    coarsest_unknowns: int
    """A level with at most this many unknowns is solved exactly."""
    upwinding: float = 0.0
    """For advection: how strongly the Q1 levels are stabilised. They are then all assembled."""
    eigenvalue_bound: float | None = None
    """A bound on the eigenvalues of D^-1 A, for forms on which Lanczos does not work."""


class PassThroughLevel:
    """The vectors of a level that has no smoother, and only hands them on.

    A distributed level is one of these if the next level is the same mesh, gathered on every rank.
    """

    def __init__(self, space: Space, size: int, precision: Precision) -> None:
        self.space = space
        self.residual = space.device.zeros(size, precision)
        self.solution = space.device.zeros(size, precision)
        # The prolonged correction is the whole of this level's solution.
        self.step = self.solution


class Multigrid:
    """A V-cycle that sets `solution` to about A^-1 `residual`. Both are flat and stay in place.

    `smoothers` has an entry for each level but the coarsest, the Q2 level first. `levels[k]` is
    the space below `smoothers[k]`, with the restriction and prolongation between the two.
    """

    def __init__(
        self,
        space: Space,
        form: Form,
        constraints: Constraints,
        solution: Array,
        settings: MultigridSettings,
        pin_null_space: Callable[[Space, Constraints], Constraints] | None = None,
    ) -> None:
        """Build the hierarchy, in the precision of `solution`.

        `pin_null_space` takes the coarsest space and its constraints, and adds enough constraints
        to make the matrix there invertible.
        """
        precision: Precision = solution.dtype.type
        self.settings = settings
        self.finest = Smoother(
            FormOperator(space, form, precision), constraints, settings.fine_steps, solution
        )
        self.smoothers: list[Smoother | PassThroughLevel] = [self.finest]
        self.residual = self.finest.residual
        self.solution = solution
        self.levels = levels_below(space, settings.coarsest_unknowns / form.components)
        *middle_levels, coarsest_level = self.levels

        # Where it can, Q1 on the finest mesh stays matrix-free: its matrix would outweigh the rest.
        # The element matrices are then made for the next coarser mesh at once.
        matrix_free = bool(middle_levels) and not settings.upwinding
        coarsening = space.mesh.coarsening if matrix_free else None
        self._element_matrices = ElementMatrices(self.levels[0].space, form, coarsening)

        steps = settings.linear_steps
        for depth, level in enumerate(middle_levels):
            constraints = constraints.coarser(level)
            if level.is_gathered_next:
                size = level.space.nodes * form.components
                self.smoothers.append(PassThroughLevel(level.space, size, precision))
                continue
            operator: FormOperator | AssembledOperator
            if matrix_free and depth == 0:
                operator = FormOperator(level.space, form, precision)
            else:
                operator = AssembledOperator(level.pattern, form.components, precision)
            self.smoothers.append(Smoother(operator, constraints, steps))
            steps = settings.coarse_steps

        constraints = constraints.coarser(coarsest_level)
        if pin_null_space:
            constraints = pin_null_space(coarsest_level.space, constraints)
        self.coarsest = CoarsestSolver(coarsest_level.pattern, constraints, precision)

    def update(self, coefficients: list[Array]) -> None:
        """Rebuild every level's operator and smoother for `coefficients`, each (cells, points)."""
        upwinding = self.settings.upwinding
        matrices = self._element_matrices(coefficients)
        for depth, smoother in enumerate(self.smoothers):
            if isinstance(smoother, PassThroughLevel):
                # In place of a matrix-free Q1 level, it finds the matrices already coarsened.
                if depth > 1 or upwinding:
                    matrices = coarsen_matrices(smoother.space.mesh, matrices)
                continue
            operator = smoother.operator
            if isinstance(operator, FormOperator):
                operator.set_coefficients(coefficients)
            else:
                operator.assemble(matrices, upwinding)
                matrices = coarsen_matrices(operator.space.mesh, matrices)
            smoother.update(self.settings.eigenvalue_bound)
        self.coarsest.update(matrices, upwinding)

    @property
    def linear_level(self) -> Smoother | PassThroughLevel | CoarsestSolver:
        """The Q1 level on the finest mesh."""
        return self.smoothers[1] if len(self.smoothers) > 1 else self.coarsest

    def cycle(self, start_depth: int = 0) -> None:
        """Run a V-cycle from the Q2 level or, with `start_depth` = 1, from `linear_level`."""
        below: list[Smoother | PassThroughLevel | CoarsestSolver]
        below = [*self.smoothers[1:], self.coarsest]
        stages = list(zip(self.smoothers, self.levels, below, strict=True))[start_depth:]
        for fine, transfer, coarse in stages:
            if isinstance(fine, Smoother):
                fine.presmooth()
                fine.update_residual()
            transfer.restrict(fine.residual, coarse.residual)
        self.coarsest.solve()
        for fine, transfer, coarse in reversed(stages):
            transfer.prolongation.multiply(coarse.solution, fine.step)
            if isinstance(fine, Smoother):
                fine.postsmooth()
