"""Solving for a flow whose viscosity depends on it: Picard's method, and Newton's."""

import math
from typing import TYPE_CHECKING

from gpugeo.device import Array
from gpugeo.equations.stokes.jacobian import Jacobian
from gpugeo.errors import FieldError, SolveError
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.preconditioner_state import PreconditionerState

if TYPE_CHECKING:
    from gpugeo.equations.stokes.equation import StokesEquation
    from gpugeo.equations.stokes.rhs import RightHandSide

PICARD_REDUCTION = 0.1
"""A Picard iteration gains less than this, so its linear solve need gain no more."""
LOOSEST, TIGHTEST = 0.1, 1e-3
"""The same for a step of Newton's method"""
HALVINGS, MEMORY, LENIENCE = 5, 3, 10.0
"""A step is halved until its residual is under LENIENCE times the worst of the last MEMORY.
On the way to a plastic solution the residual must be free to rise."""
LEAST_DAMPING, MOST_DAMPING = 0.03, 0.2
PATIENCE, NEAR = 20, 30


class NonlinearIteration:
    """The present iterate, with the solver set to its viscosity."""

    def __init__(
        self, equations: "StokesEquation", loading: "RightHandSide", guess: Array | None
    ) -> None:
        self.equations, self.loading, self.solver = equations, loading, equations.solver
        self.options = equations.options
        self.residuals: list[float] = []
        self._scaled_for: PreconditionerState | None = None
        guess = equations.improve(loading, None, 1e-3) if guess is None else guess.copy()
        # One from another mesh is not quite level.
        self.solver.null_space.remove(guess)
        self.move_to(guess)

    def move_to(self, guess: Array) -> None:
        equations, loading = self.equations, self.loading
        self.viscosity = equations.viscosity(loading, guess)
        equations.set_viscosity(loading, self.viscosity, guess)
        self.load = equations.load(loading, self.viscosity)
        # The residual at rest depends on the viscosity only through walls, stress and the norm.
        fixed = not (equations.walls.moving or equations.model.elastic)
        if fixed and self._scaled_for is self.solver.preconditioner_state:
            self.solution = equations.admissible(loading, guess)
        else:
            self.solution, self.reference = equations.start(loading, self.load, guess)
            self._scaled_for = self.solver.preconditioner_state
        if equations.model.materials and equations.walls.moving:
            self.reference = self._within_dissipation(self.reference)
        self.residual = equations.residual_norm(self.load, self.solution)
        self.residuals.append(self.residual / self.reference if self.reference else 0.0)
        equations.sources.hooks.call(
            "after_iteration",
            t=loading.time,
            iteration=len(self.residuals),
            residual=self.residuals[-1],
        )
        tolerance = max(self.options.nonlinear_tolerance, self.options.tolerance)
        self.target = max(tolerance * self.reference, self.solver.rounding_error(self.solution))

    def _within_dissipation(self, reference: float) -> float:
        """A rigid block against a moving wall makes the residual at rest dwarf any real force."""
        space, rate = self.equations.space, self.equations.operator.strain_rate(self.solution)
        power = 4 * space.mean(self.viscosity * rate**2) * space.geometry.total_volume
        return min(reference, max(20 * math.sqrt(power), 1e-3 * reference))

    def goes_on(self, method: str) -> bool:
        if self.residual <= self.target:
            return False
        if len(self.residuals) > self.options.max_nonlinear_iterations:
            raise SolveError(
                f"The {method} iteration of the Stokes solve did not converge: after "
                f"{self.options.max_nonlinear_iterations} iterations its relative residual is "
                f"{self.residuals[-1]:.2g}. Try a larger solver.max_nonlinear_iterations or "
                "solver.nonlinear_tolerance, a larger flow.viscosity.minimum, or for friction a "
                "regularisation."
            )
        return True

    def has_stalled(self) -> bool:
        """Near its target and at about its best, with no gain for a while. It then warns."""
        earlier, recent = self.residuals[:-PATIENCE], self.residuals[-PATIENCE:]
        if not (earlier and self.target < self.residual <= NEAR * self.target):
            return False
        if min(recent) < 0.7 * min(earlier) or recent[-1] > 1.5 * min(recent):
            return False
        self.solver.warn(
            f"Newton's method stalled short of solver.nonlinear_tolerance, though within {NEAR} "
            "times it, and the run went on. Friction has no unique solution: a regularisation, or "
            "pressure: lithostatic, gives it one."
        )
        return True

    def picard_image(self) -> Array:
        image = self.solution.copy()
        self.solver.solve(self.load, image, self.reference, PICARD_REDUCTION)
        return image


def picard(iteration: NonlinearIteration) -> None:
    """With Anderson acceleration."""
    equations, history, previous = iteration.equations, Anderson(depth=5), math.inf
    while iteration.goes_on("Picard"):
        if iteration.residual > 1.5 * previous:
            history = Anderson(history.depth)
        previous, image = iteration.residual, iteration.picard_image()
        change = (image - iteration.solution)[: equations.operator.velocities]
        history = history.including(
            equations.device, image, equations.space.halo.owned_part(change)
        )
        iteration.move_to(history.mix())


def newton(
    iteration: NonlinearIteration, tangent: Jacobian, picard_steps: int, frictional: bool
) -> None:
    """Inexact, with a line search.

    Friction does not derive from a potential, and full steps can circle for ever. Each rise of
    the residual then damps the tangent towards Picard's, and each fall eases that off.
    """
    equations, loading, solver = iteration.equations, iteration.loading, iteration.solver
    for _ in range(picard_steps):
        if iteration.goes_on("Newton"):
            iteration.move_to(iteration.picard_image())
    direction, reduction, damping = None, LOOSEST, 0.0
    while not (frictional and iteration.has_stalled()) and iteration.goes_on("Newton"):
        at = equations.deformation(loading, iteration.solution, tensor=True)
        if direction is None:
            direction = at.tensor / at.rate * (0.0 if picard_steps else 1.0)
        tangent.update(
            equations.law(loading),
            at,
            iteration.viscosity,
            (1 - damping) * direction,
            elliptic=True,
            damping=solver.preconditioner_state and solver.preconditioner_state.damping,
        )
        wanted = max(reduction, 0.3 * iteration.target / iteration.residual)
        step = solver.correction(tangent, iteration.load, iteration.solution, wanted)
        if length := _step_length(iteration, step):
            direction = tangent.turned(at, direction, length * step)
            iteration.move_to(iteration.solution + length * step)
        else:
            direction = 0 * direction
            equations.set_viscosity(loading, iteration.viscosity, iteration.solution)
            iteration.move_to(iteration.picard_image())
        gain = iteration.residuals[-1] / iteration.residuals[-2]
        reduction = min(LOOSEST, max(0.9 * gain**2, TIGHTEST))
        if frictional and gain > 1:
            damping = min(max(2 * damping, LEAST_DAMPING), MOST_DAMPING)
        else:
            damping *= min(gain, 0.8)


def _step_length(iteration: NonlinearIteration, step: Array) -> float:
    """The first of 1, 1/2, 1/4, ... that will do, or else 0."""
    allowed = LENIENCE * max(iteration.residuals[-MEMORY:]) * iteration.reference
    equations, loading, solver = iteration.equations, iteration.loading, iteration.solver
    for length in (0.5**k for k in range(HALVINGS + 1)):
        trial = iteration.solution + length * step
        try:
            viscosity = equations.viscosity(loading, trial)
        except FieldError:
            continue
        solver.operator.viscous.set_coefficients([viscosity])
        if solver.residual_norm(equations.load(loading, viscosity), trial) < allowed:
            return length
    return 0.0
