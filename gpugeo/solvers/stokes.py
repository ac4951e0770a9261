"""The linear Stokes solve: scaled GMRES, with a preconditioner that is kept between solves."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from gpugeo.config.sections.controls import Solver
from gpugeo.device import Array
from gpugeo.device.host import usable_memory
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.solvers.deflated import DeflatedStokes, NullMode, null_modes
from gpugeo.solvers.krylov import Fgmres, Operator, Outcome
from gpugeo.solvers.null_space import ConstrainedStokes, NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes_method import StokesMethod, candidate_methods
from gpugeo.solvers.vectors import unscaled_norm

LONGEST_RESTART = 200
"""The most GMRES iterations between restarts, and the most that an approximate solve takes."""
RELATIVE_ROUNDING_ERROR = 2e-15
"""The relative error assumed in a product K x: about nine times the precision of float64."""
MAX_ROUNDING_RESIDUAL = 1e-4
"""A solve that stops at the rounding error is accepted only below this relative residual."""
STAGNATION = 0.9
"""A cycle of GMRES that leaves more than this share of the residual would never converge."""


@dataclass(frozen=True)
class SolverTotals:
    """The work of all Stokes solves so far."""

    stokes_solves: int = 0
    stokes_iterations: int = 0
    stokes_seconds: float = 0.0


class StokesSolver:
    """Solves K x = b, where K = [A B^T; B 0] and x is all velocities, then all pressures.

    The residual is measured with K scaled by its diagonals. That norm weighs stiff and soft regions
    alike, whatever the units. `set_coefficients` must be called before the first solve.
    """

    coefficients: ViscousCoefficients
    """Those that the operator has"""

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        options: Solver,
        has_pressure: Array | None = None,
    ) -> None:
        """Where `has_pressure` (cells,) is false, the pressure and its equations are left out."""
        self._has_pressure = has_pressure
        self.space = space
        self.device = space.device
        self.options = options
        self.operator = StokesOperator(space)
        self.null_space = NullSpace(self.operator, constraints, has_pressure)
        self.constraints = self.null_space.constraints
        self.scale = self.device.zeros(self.operator.size)
        """The weight of each equation in the residual's norm."""
        self.totals = SolverTotals()
        self.warn: Callable[[str], None] = lambda _: None
        self.preconditioner_state: PreconditionerState | None = None
        """What the preconditioner is to be built from. A resumed run sets it from a checkpoint."""
        self._built_state: PreconditionerState | None = None
        self._host_memory = min(space.mesh.comm.gather(usable_memory()))
        self._method: StokesMethod | None = None
        self._krylov: Fgmres | None = None
        self._null_modes: list[NullMode] = []
        self._projected_operators: dict[StokesOperator, Operator] = {}

    @property
    def method(self) -> str:
        """The name of the method in use or, until one is chosen, the value of `solver.method`."""
        return self._method.name if self._method else self.options.method

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Add the time spent in the block to `totals.stokes_seconds`."""
        start = self.device.clock()
        yield
        seconds = self.totals.stokes_seconds + self.device.clock() - start
        self.totals = replace(self.totals, stokes_seconds=seconds)

    def extend(self, terms: MomentumTerms) -> None:
        """Add inertia, rotation and compression to the operator, before the first solve.

        The preconditioners do not see these terms, and leave them to GMRES.
        """
        self.operator.terms = terms
        self._null_modes = null_modes(self.null_space)

    def set_terms(self, *coefficients: Any) -> None:
        """Pass `coefficients` to `MomentumTerms.update`. Call this after `set_coefficients`."""
        assert self.operator.terms is not None
        with self.timed():
            self.operator.terms.update(*coefficients)
            for mode in self._null_modes:
                mode.image.fill(0)
                self.operator.add(mode.vector, mode.image)

    def set_coefficients(
        self, coefficients: ViscousCoefficients, rock_fraction: Array | None = None
    ) -> None:
        """Give the operator new coefficients, and rebuild the preconditioner if it is out of date.

        Under a free surface, `rock_fraction` (cells,) is each cell's volume fraction of rock.
        """
        with self.timed():
            self.coefficients = coefficients
            state = self.preconditioner_state
            if state is None or not state.suits(coefficients, self.space):
                fallback = state.fallback if state else 0
                fraction = self._pressure_fraction(rock_fraction)
                state = PreconditionerState(coefficients, fallback, fraction)
            self.preconditioner_state = state
            if self._built_state is not state:
                self._build(state)
            else:
                self.operator.viscous.set_coefficients(coefficients.fields(self.space))

    def set_trial_viscosity(self, trial: ViscousCoefficients) -> None:
        """Give the operator a viscosity for residuals alone, which keeps their norm as it is."""
        trial = replace(trial, drag=self.coefficients.drag)
        self.operator.viscous.set_coefficients(trial.fields(self.space))

    def _pressure_fraction(self, rock_fraction: Array | None) -> Array | None:
        if self._has_pressure is None:
            return rock_fraction
        return self._has_pressure * (1.0 if rock_fraction is None else rock_fraction)

    def _candidate_methods(self, state: PreconditionerState) -> list[StokesMethod]:
        return candidate_methods(self.options.method, self.operator, state, self._host_memory)

    def _build(self, state: PreconditionerState) -> None:
        """Build the preconditioner and the scaling from `state`."""
        methods = self._candidate_methods(state)
        method = methods[min(state.fallback, len(methods) - 1)]
        form = state.coefficients.form(self.space)
        if self._krylov is None or method != self._method or form != self.operator.viscous.form:
            self._krylov = None  # Frees the old Krylov vectors before more is allocated.
            self.operator.set_form(form)
            is_damped = state.coefficients.damping is not None
            self.null_space.resists_uplift = is_damped and not self.operator.terms
            self.preconditioner = method.create_preconditioner(self.operator, self.null_space)
            self._krylov = self._create_krylov()
            self._method = method
        self.preconditioner.update(state)
        self._update_scale(state)
        self._built_state = state

    def _create_krylov(self) -> Fgmres:
        operator = self._projected_operator(self.operator)
        longest = min(LONGEST_RESTART, self.options.max_iterations)
        project = None if self.constraints.oblique is None else self.constraints.project
        return Fgmres(
            self.device, operator, self.preconditioner, self.scale, longest, project=project
        )

    def _update_scale(self, state: PreconditionerState) -> None:
        """Set `scale` to diag(A)^-1/2 for the velocity, and to diag(M)^-1/2 for the pressure.

        A and the pressure mass matrix M, weighted by 1 / viscosity, are those of `state`. The scale
        is 0 at Dirichlet values, at ghost nodes, and for the pressure of cells without rock.
        """
        operator = self.operator
        xp = self.device.xp
        operator.viscous.set_coefficients(state.coefficients.fields(self.space))
        stiffness = self.constraints.average_oblique_components(operator.viscous.diagonal())
        # The operator itself must keep the present coefficients, which may be newer.
        if self.coefficients is not state.coefficients:
            operator.viscous.set_coefficients(self.coefficients.fields(self.space))
        self.scale[: operator.velocities] = self.constraints.free.ravel() / xp.sqrt(stiffness)

        mass = self.space.cell_means(1 / state.viscosity) * self.space.geometry.volume
        # A linear mode runs from -1 to 1 across its cell, so its mean square is 1/3.
        inverse_mean_squares = self.device.asarray([1.0] + [3.0] * operator.dim)
        operator.pressure(self.scale)[...] = xp.sqrt(inverse_mean_squares / mass[:, None])
        if state.pressure_fraction is not None:
            operator.pressure(self.scale)[...] *= state.pressure_fraction[:, None] > 0
        self.space.halo.zero_ghosts(operator.velocity(self.scale))

    def _projected_operator(self, operator: StokesOperator) -> Operator:
        """Return `operator` with the projections that oblique walls or momentum terms call for."""
        if self.constraints.oblique is None and not operator.terms:
            return operator
        # GMRES keeps a recording for each operator object, so the same one must be returned.
        if operator not in self._projected_operators:
            projected: Operator
            if operator.terms:
                projected = DeflatedStokes(operator, self.null_space, self._null_modes)
            else:
                projected = ConstrainedStokes(operator, self.null_space)
            self._projected_operators[operator] = projected
        return self._projected_operators[operator]

    def residual(self, rhs: Array, solution: Array, tangent: StokesOperator | None = None) -> Array:
        """Return rhs - K solution, unscaled. A Jacobian `tangent` takes the place of K."""
        image = self.device.zeros(self.operator.size)
        self._projected_operator(tangent or self.operator).add(solution, image)
        return rhs - image

    def residual_norm(self, rhs: Array, solution: Array) -> float:
        """Return |scale (rhs - K solution)|."""
        assert self._krylov is not None, "set_coefficients comes first"
        with self.timed():
            return self._krylov.residual_norm(rhs, solution)

    def rounding_error(self, solution: Array) -> float:
        """Return the residual norm that rounding in K `solution` keeps a solve from going under."""
        return RELATIVE_ROUNDING_ERROR * unscaled_norm(self.device, self.scale, solution)

    def solve(self, rhs: Array, solution: Array, reference: float, reduction: float = 0.0) -> None:
        """Improve `solution` in place, keeping its Dirichlet values.

        The residual ends under `solver.tolerance` times `reference`, or under `reduction` times
        its first value if that is larger. If one method fails the next is tried, and a SolveError
        is raised when none is left.
        """
        with self.timed():
            target = max(self.options.tolerance * reference, self.rounding_error(solution))
            for attempt in count():
                assert self._krylov is not None, "set_coefficients comes first"
                outcome = self._krylov.solve(
                    rhs, solution, target, self.options.max_iterations, reduction
                )
                self._add_to_totals(solves=1 if attempt == 0 else 0, iterations=outcome.iterations)
                if outcome.converged:
                    break
                attainable = min(self.rounding_error(solution), MAX_ROUNDING_RESIDUAL * reference)
                if outcome.residual < attainable:
                    break
                if not self._fall_back(outcome):
                    raise SolveError(self._failure_message(outcome, reference))
            self.null_space.remove(solution)

    def solve_homogeneous(
        self,
        rhs: Array,
        reduction: float,
        tangent: StokesOperator | None = None,
        strict: bool = False,
    ) -> Array:
        """Return the solution for `rhs` with zero Dirichlet values, to a relative `reduction`.

        A Jacobian `tangent` takes the place of K, under K's preconditioner. If `strict`, a solve
        that falls short raises a SolveError. Otherwise it gets at most `LONGEST_RESTART`
        iterations, and its result is returned as it is. `rhs` is projected in place.
        """
        solution, outcome = self._solve_from_zero(rhs, reduction, tangent, strict)
        if strict and not outcome.converged:
            reached_rounding_error = outcome.residual < self.rounding_error(solution)
            if not reached_rounding_error:
                raise SolveError(self._failure_message(outcome, outcome.initial))
        return solution

    def _solve_from_zero(
        self, rhs: Array, reduction: float, tangent: StokesOperator | None, strict: bool = False
    ) -> tuple[Array, Outcome]:
        with self.timed():
            krylov = self._krylov
            assert krylov is not None, "set_coefficients comes first"
            solution = self.device.zeros(self.operator.size)
            self.constraints.project(rhs)
            max_iterations = self.options.max_iterations
            if not strict:
                max_iterations = min(LONGEST_RESTART, max_iterations)
            usual_operator = krylov.operator
            krylov.operator = self._projected_operator(tangent or self.operator)
            try:
                outcome = krylov.solve(rhs, solution, 0.0, max_iterations, reduction)
            finally:
                krylov.operator = usual_operator
            self._add_to_totals(solves=1, iterations=outcome.iterations)
            self.null_space.remove(solution)
        return solution, outcome

    def newton_step(
        self,
        jacobian: StokesOperator,
        rhs: Array,
        solution: Array,
        reduction: float,
        may_fall_back: bool,
    ) -> Array:
        """Return J^-1 (rhs - K solution), as well as one cycle of GMRES gives it.

        If that gains next to nothing and the solver `may_fall_back`, the next method is tried.
        """
        while True:
            residual = self.residual(rhs, solution)
            step, outcome = self._solve_from_zero(residual, reduction, jacobian)
            has_stagnated = outcome.residual > STAGNATION * outcome.initial
            if outcome.converged or not (has_stagnated and may_fall_back):
                return step
            with self.timed():
                if not self._fall_back(outcome):
                    return step

    def release(self) -> None:
        """Free the Krylov vectors after the last solve, so that what follows can use the memory."""
        if self._krylov:
            self._krylov.release()

    def _add_to_totals(self, solves: int, iterations: int) -> None:
        self.totals = replace(
            self.totals,
            stokes_solves=self.totals.stokes_solves + solves,
            stokes_iterations=self.totals.stokes_iterations + iterations,
        )

    def _fall_back(self, outcome: Outcome) -> bool:
        """Turn to the next method after a failed solve, and return whether that was done.

        It is not done if the residual is not finite, or if the user's own limit on iterations,
        lower than the default, stopped the solve.
        """
        state = self.preconditioner_state
        assert state is not None
        limit = self.options.max_iterations
        stopped_by_user_limit = outcome.iterations >= limit and limit < Solver.max_iterations
        has_next_method = state.fallback + 1 < len(self._candidate_methods(state))
        if stopped_by_user_limit or not has_next_method or not math.isfinite(outcome.residual):
            return False
        self.preconditioner_state = replace(state, fallback=state.fallback + 1)
        self._build(self.preconditioner_state)
        if self.method != "multigrid":
            self.warn(
                f"Multigrid did not converge, so the run went on with solver.method={self.method}."
            )
        return True

    def _failure_message(self, outcome: Outcome, reference: float) -> str:
        other = "direct" if self.method == "multigrid" else "multigrid"
        message = (
            f"The Stokes solve ({self.method}) did not converge: after {outcome.iterations} "
            f"iterations its relative residual is {outcome.residual / reference:.2g}, against a "
            f"tolerance of {self.options.tolerance:g}. Try a larger solver.max_iterations or "
            f"solver.tolerance, solver.method={other}, or flow.viscosity.minimum and maximum."
        )
        if self.operator.viscous.form.drag:
            message += " With inertia, try short time steps."
        return message
