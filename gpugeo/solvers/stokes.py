"""The linear Stokes solve: scaling, the choice of method, and set-up kept between solves."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from gpugeo.config.sections.controls import Solver
from gpugeo.device import Array, Precision
from gpugeo.device.host import usable_memory
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.deflated import DeflatedStokes, open_modes
from gpugeo.solvers.krylov import Fgmres, Operator, Outcome
from gpugeo.solvers.mumps import has_mumps
from gpugeo.solvers.null_space import NullSpace, WalledStokes
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes_direct import StokesDirect, direct_bytes
from gpugeo.solvers.stokes_multigrid import StokesMultigrid
from gpugeo.solvers.vectors import unscaled_norm

DRIFT = 1.6
"""The set-up is kept until the viscosity somewhere has changed by this factor."""
FLOAT32_CONTRAST = 2e6
LONGEST_RESTART = 200


@dataclass(frozen=True)
class SolverTotals:
    stokes_solves: int = 0
    stokes_iterations: int = 0
    stokes_seconds: float = 0.0


class StokesSolver:
    """Solves K x = b, measuring the residual with K scaled by its diagonals.

    That norm weighs stiff and soft regions alike, whatever the units.
    """

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        options: Solver,
        free_surface: bool = False,
        drag: bool = False,
    ) -> None:
        self.space, self.device, self.options = space, space.device, options
        self.operator = StokesOperator(space, spring=free_surface, drag=drag)
        self.null_space = NullSpace(self.operator, constraints)
        self.constraints = self.null_space.constraints
        self.scale = self.device.zeros(self.operator.size)
        self.totals = SolverTotals()
        self.warn: Callable[[str], None] = lambda _: None
        self._host_memory = min(space.mesh.comm.gather(usable_memory()))
        self.preconditioner_state: PreconditionerState | None = None
        self._built: PreconditionerState | None = None
        self._method: tuple[str, Precision] | None = None
        self._krylov: Fgmres | None = None
        self._walled: dict[StokesOperator, Operator] = {}

    def extend(self, terms: MomentumTerms) -> None:
        """Before the first solve. The preconditioners leave these terms to GMRES."""
        self.operator.terms, self._modes = terms, open_modes(self.null_space)

    def set_terms(self, *coefficients: Any) -> None:
        """Those of `MomentumTerms.update`, after `set_viscosity`."""
        assert self.operator.terms is not None
        with self.timed():
            self.operator.terms.update(*coefficients)
            for mode in self._modes:
                mode.response.fill(0)
                self.operator.add(mode.shape, mode.response)

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = self.device.clock()
        yield
        seconds = self.totals.stokes_seconds + self.device.clock() - start
        self.totals = replace(self.totals, stokes_seconds=seconds)

    def set_viscosity(
        self, viscosity: Array, damping: Array = None, rock_fraction: Array = None
    ) -> None:
        """As in `PreconditionerState`."""
        with self.timed():
            self._viscosity = viscosity
            if (
                self.preconditioner_state is None
                or damping is not self.preconditioner_state.damping
            ):
                self.preconditioner_state = PreconditionerState(
                    viscosity,
                    self.preconditioner_state.fallback if self.preconditioner_state else 0,
                    damping,
                    rock_fraction,
                )
            elif viscosity is not self.preconditioner_state.viscosity:
                least, most = self.device.extremes(viscosity / self.preconditioner_state.viscosity)
                if max(most, 1 / least) > DRIFT:
                    self.preconditioner_state = replace(
                        self.preconditioner_state, viscosity=viscosity
                    )
            if self._built is not self.preconditioner_state:
                self._build(self.preconditioner_state)
            else:
                self.operator.viscous.set_coefficients([viscosity])

    def _methods(self, preconditioner_state: PreconditionerState) -> list[tuple[str, Precision]]:
        """The methods to try, the fastest first."""
        mesh, asked = self.space.mesh, self.options.method
        if asked in ("direct", "mumps"):
            return [(asked, np.float64)]
        size, on_cpu = self.operator.total_size, self.device.name == "cpu"
        by_mumps = (size > 2e5 or mesh.comm.size > 1 or not on_cpu) and has_mumps()
        direct: list[tuple[str, Precision]] = [("mumps" if by_mumps else "direct", np.float64)]
        least, most = self.device.extremes(preconditioner_state.viscosity)
        if preconditioner_state.rock_fraction is not None:
            # What is soft only for want of rock holds nothing stiff afloat.
            least = self.device.extremes(
                preconditioner_state.viscosity
                / (preconditioner_state.rock_fraction[:, None] + 1e-30)
            )[0]
        stiffness = mesh.roots.height ** (mesh.dim - 2)
        in_range = least * stiffness > 1e-20 and most * stiffness < 1e33
        methods: list[tuple[str, Precision]] = [("multigrid", np.float64)]
        if in_range and most < FLOAT32_CONTRAST * least:
            methods.insert(0, ("multigrid", np.float32))
        if asked == "multigrid" or direct_bytes(size, mesh.dim) > self._host_memory / 2:
            return methods
        flat = self.space.geometry.aspect_ratio > 30 and mesh.dim == 2
        return direct if flat and on_cpu else methods + direct

    def _build(self, preconditioner_state: PreconditionerState) -> None:
        """Scale and precondition for a state; the operator keeps the present viscosity."""
        operator, xp = self.operator, self.device.xp
        methods = self._methods(preconditioner_state)
        method = methods[min(preconditioner_state.fallback, len(methods) - 1)]
        if self._krylov is None or method != self._method:
            self._krylov = None
            self.preconditioner = (
                StokesDirect(operator, self.null_space, mumps=method[0] == "mumps")
                if method[0] != "multigrid"
                else StokesMultigrid(operator, self.null_space, method[1])
            )
            self._method, self._krylov = method, self._new_krylov()
        self.preconditioner.update(preconditioner_state)

        operator.viscous.set_coefficients(preconditioner_state.coefficients)
        stiffness = self.constraints.evened(operator.viscous.diagonal())
        if self._viscosity is not preconditioner_state.viscosity:
            operator.viscous.set_coefficients([self._viscosity])
        self.scale[: operator.velocities] = self.constraints.free.ravel() / xp.sqrt(stiffness)
        mass = (
            self.space.cell_means(1 / preconditioner_state.viscosity) * self.space.geometry.volume
        )
        modes = self.device.asarray([1.0] + [3.0] * operator.dim)
        operator.pressure(self.scale)[...] = xp.sqrt(modes / mass[:, None])
        if preconditioner_state.rock_fraction is not None:
            operator.pressure(self.scale)[...] *= preconditioner_state.rock_fraction[:, None] > 0
        self.space.halo.zero_ghosts(operator.velocity(self.scale))
        self._built = preconditioner_state

    @property
    def method(self) -> str:
        return self._method[0] if self._method else self.options.method

    def _within_walls(self, operator: StokesOperator) -> Operator:
        if self.constraints.oblique is None and not operator.terms:
            return operator
        if operator not in self._walled:
            self._walled[operator] = (
                DeflatedStokes(operator, self.null_space, self._modes)
                if operator.terms
                else WalledStokes(operator, self.null_space)
            )
        return self._walled[operator]

    def _new_krylov(self) -> Fgmres:
        longest, walled = (
            min(LONGEST_RESTART, self.options.max_iterations),
            self._within_walls(self.operator),
        )
        confine = None if self.constraints.oblique is None else self.constraints.project
        return Fgmres(
            self.device, walled, self.preconditioner, self.scale, longest, confine=confine
        )

    def residual_norm(self, load: Array, solution: Array) -> float:
        assert self._krylov is not None, "set_viscosity comes first"
        with self.timed():
            return self._krylov.residual_norm(load, solution)

    def release(self) -> None:
        """After the last solve, so that what follows need not add to its memory."""
        if self._krylov:
            self._krylov.release()

    def rounding_error(self, solution: Array) -> float:
        """The residual that float64 cannot get under: K's entries times `solution`, rounded."""
        return 2e-15 * unscaled_norm(self.device, self.scale, solution)

    def solve(self, load: Array, solution: Array, reference: float, reduction: float = 0.0) -> None:
        """Improve `solution` in place.

        The residual ends under `solver.tolerance` times `reference`, or under `reduction` times
        its first value if that is larger.
        """
        with self.timed():
            target = max(self.options.tolerance * reference, self.rounding_error(solution))
            for attempt in count():
                assert self._krylov is not None, "set_viscosity comes first"
                outcome = self._krylov.solve(
                    load, solution, target, self.options.max_iterations, reduction
                )
                self._count(outcome, solves=attempt == 0)
                if outcome.converged:
                    break
                if outcome.residual < min(self.rounding_error(solution), 1e-4 * reference):
                    break
                if not self._fall_back(outcome):
                    raise SolveError(self._failure(outcome, reference))
            self.null_space.remove(solution)

    def solve_homogeneous(
        self,
        load: Array,
        reduction: float,
        tangent: StokesOperator | None = None,
        strict: bool = False,
    ) -> Array:
        """With the walls at rest, for a `tangent` or this operator; rough unless `strict`."""
        with self.timed():
            krylov, solution = self._krylov, self.device.zeros(self.operator.size)
            assert krylov is not None, "set_viscosity comes first"
            self.constraints.project(load)
            own, krylov.operator = krylov.operator, self._within_walls(tangent or self.operator)
            try:
                limit = min(LONGEST_RESTART, self.options.max_iterations)
                limit = self.options.max_iterations if strict else limit
                self._count(
                    outcome := krylov.solve(load, solution, 0.0, limit, reduction), solves=1
                )
                if (
                    strict
                    and not outcome.converged
                    and not outcome.residual < self.rounding_error(solution)
                ):
                    raise SolveError(self._failure(outcome, outcome.initial))
            finally:
                krylov.operator = own
            self.null_space.remove(solution)
        return solution

    def correction(
        self, tangent: StokesOperator, load: Array, solution: Array, reduction: float
    ) -> Array:
        """Newton's step from `solution`."""
        return self.solve_homogeneous(self.residual(load, solution), reduction, tangent)

    def residual(
        self, load: Array, solution: Array, tangent: StokesOperator | None = None
    ) -> Array:
        image = self.device.zeros(self.operator.size)
        self._within_walls(tangent or self.operator).add(solution, image)
        return load - image

    def _count(self, outcome: Outcome, solves: int) -> None:
        self.totals = replace(
            self.totals,
            stokes_solves=self.totals.stokes_solves + solves,
            stokes_iterations=self.totals.stokes_iterations + outcome.iterations,
        )

    def _fall_back(self, outcome: Outcome) -> bool:
        """Turn to the next method, unless the user's own low limit stopped this one."""
        assert self.preconditioner_state is not None
        cut_short = outcome.iterations >= self.options.max_iterations < Solver.max_iterations
        remaining = (
            len(self._methods(self.preconditioner_state)) - 1 - self.preconditioner_state.fallback
        )
        if cut_short or remaining < 1 or not math.isfinite(outcome.residual):
            return False
        self.preconditioner_state = replace(
            self.preconditioner_state, fallback=self.preconditioner_state.fallback + 1
        )
        self._build(self.preconditioner_state)
        if self.method != "multigrid":
            self.warn(
                f"Multigrid did not converge, so the run went on with solver.method={self.method}."
            )
        return True

    def _failure(self, outcome: Outcome, reference: float) -> str:
        other = "direct" if self.method == "multigrid" else "multigrid"
        return (
            f"The Stokes solve ({self.method}) did not converge: after {outcome.iterations} "
            f"iterations its relative residual is {outcome.residual / reference:.2g}, against a "
            f"tolerance of {self.options.tolerance:g}. Try a larger solver.max_iterations or "
            f"solver.tolerance, solver.method={other}, or flow.viscosity.minimum and maximum."
        ) + " With inertia, try short time steps." * self.operator.viscous.form.drag
