"""Solving the Stokes equations where the viscosity depends on the flow: Picard and Newton."""

import math

from gpugeo.device import Array
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.errors import FieldError, SolveError
from gpugeo.materials.law import FULL_PRESSURE, LODE_ANGLE
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.preconditioner_state import PreconditionerState

FIRST_REDUCTION = 1e-3
"""Of the first linear solve, whose viscosity is only a guess"""
PICARD_REDUCTION = 0.1
"""A Picard iteration gains less than this, so its linear solve need gain no more."""
ANDERSON_DEPTH = 5
"""How many Picard iterates the acceleration combines"""
ANDERSON_RESTART = 1.5
"""The acceleration forgets them once the residual rises by this factor."""

# The reduction that a Newton step asks of its linear solve follows Eisenstat and Walker's second
# choice, FORCING_FACTOR times the square of the last gain, within these bounds.
LOOSEST_FORCING = 0.1
TIGHTEST_FORCING = 1e-3
FORCING_FACTOR = 0.9
OVERSOLVE = 0.3
"""No linear solve is asked to go under this share of the nonlinear target."""

# A step is halved until its residual is under LINE_SEARCH_SLACK times the worst of the last
# LINE_SEARCH_MEMORY. On the way to a plastic solution the residual must be free to rise.
MOST_HALVINGS = 5
LINE_SEARCH_MEMORY = 3
LINE_SEARCH_SLACK = 10.0

# With friction, each rise of the residual doubles a blend of the Jacobian towards Picard's
# operator, within these bounds. Each fall shrinks it by at least BLEND_DECAY.
LEAST_BLEND = 0.03
MOST_BLEND = 0.2
BLEND_DECAY = 0.8

# Newton's method has stalled if, over STALL_ITERATIONS, the best residual stays above STALL_GAIN
# times the earlier best. With friction the run goes on if the residual is within STALL_NEARNESS
# times the target, and within STALL_SPREAD times its recent best.
STALL_ITERATIONS = 20
STALL_GAIN = 0.7
STALL_NEARNESS = 30
STALL_SPREAD = 1.5

# With moving walls, residuals are relative to at most DISSIPATION_FACTOR times the root of the
# dissipation, though to no less than LEAST_REFERENCE times the residual at rest.
DISSIPATION_FACTOR = 20
LEAST_REFERENCE = 1e-3


def solve_stokes(stokes: StokesEquation, rhs: RightHandSide, guess: Array | None) -> Array:
    """Return the Stokes vector that solves the equations, linear or not, to their tolerance."""
    flow = _iterate(stokes, rhs, guess) if stokes.nonlinear else stokes.linear_solve(rhs, guess)
    stokes.keep_afloat(rhs, flow)
    return flow


def _iterate(stokes: StokesEquation, rhs: RightHandSide, guess: Array | None) -> Array:
    options = stokes.model.solver
    iteration = NonlinearIteration(stokes, rhs, guess)
    stokes.nonlinear_residuals = iteration.residuals
    has_jacobian = options.element == "q2p1" and not stokes.advects_itself
    if options.nonlinear == "newton" or (options.nonlinear == "auto" and has_jacobian):
        newton(iteration, options.picard_steps if guess is None else 0)
    else:
        picard(iteration)
    return iteration.flow


class NonlinearIteration:
    """The present iterate `flow`, with the linear solver set to its viscosity."""

    def __init__(self, stokes: StokesEquation, rhs: RightHandSide, guess: Array | None) -> None:
        self.stokes = stokes
        self.rhs = rhs
        self.solver = stokes.solver
        self.options = stokes.model.solver
        self.residuals: list[float] = []
        """Each iterate's residual, relative to `reference`"""
        self._preconditioner_of_reference: PreconditionerState | None = None
        guess = stokes.linear_solve(rhs, None, FIRST_REDUCTION) if guess is None else guess.copy()
        # The pressure of a guess from another mesh is not quite at its level.
        self.solver.null_space.fix_pressure_level(stokes.operator.pressure(guess))
        self.move_to(guess)

    def move_to(self, guess: Array) -> None:
        """Make `guess` the iterate, and find its viscosity and its residual."""
        stokes = self.stokes
        rhs = self.rhs
        self.viscosity = stokes.viscosity(rhs, guess)
        stokes.set_viscosity(rhs, self.viscosity, guess)
        self.load = stokes.load(rhs, self.viscosity)
        # The residual at rest depends on the viscosity only through walls, stress and the norm.
        can_reuse_reference = not (stokes.boundary.moving or stokes.elastic)
        if (
            can_reuse_reference
            and self._preconditioner_of_reference is self.solver.preconditioner_state
        ):
            self.flow = stokes.admissible(rhs, guess)
        else:
            self.flow, self.reference = stokes.starting_point(rhs, self.load, guess)
            self._preconditioner_of_reference = self.solver.preconditioner_state
        if stokes.boundary.moving:
            self.reference = self._limited_by_dissipation(self.reference)
        self.residual = stokes.residual_norm(self.load, self.flow)
        self.residuals.append(self.residual / self.reference if self.reference else 0.0)
        stokes.sources.hooks.call(
            "after_iteration",
            t=rhs.time,
            iteration=len(self.residuals),
            residual=self.residuals[-1],
        )
        tolerance = max(self.options.nonlinear_tolerance, self.options.tolerance)
        self.target = max(tolerance * self.reference, self.solver.rounding_error(self.flow))

    def _limited_by_dissipation(self, reference: float) -> float:
        """A rigid block against a moving wall makes the residual at rest dwarf any real force."""
        space = self.stokes.space
        strain_rate = self.stokes.operator.strain_rate(self.flow)
        power = 4 * space.mean(self.viscosity.mean * strain_rate**2) * space.geometry.total_volume
        return min(
            reference, max(DISSIPATION_FACTOR * math.sqrt(power), LEAST_REFERENCE * reference)
        )

    def must_continue(self, method: str) -> bool:
        """Return whether the target is unmet, or raise if the iterations are spent."""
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
        """Return whether the residual has long gained nothing."""
        earlier = self.residuals[:-STALL_ITERATIONS]
        recent = self.residuals[-STALL_ITERATIONS:]
        return bool(earlier) and min(recent) >= STALL_GAIN * min(earlier)

    def accepts_stall(self) -> bool:
        """Return whether a stalled iterate is near enough to its target to keep; it then warns."""
        if not self.target < self.residual <= STALL_NEARNESS * self.target:
            return False
        if self.residuals[-1] > STALL_SPREAD * min(self.residuals[-STALL_ITERATIONS:]):
            return False
        self.solver.warn(
            "Newton's method stalled short of solver.nonlinear_tolerance, though within "
            f"{STALL_NEARNESS} times it, and the run went on. Friction has no unique solution: a "
            "regularisation, or pressure: lithostatic, gives it one."
        )
        return True

    def picard_step(self) -> Array:
        """Return the flow for the iterate's viscosity, roughly solved."""
        flow = self.flow.copy()
        self.solver.solve(self.load, flow, self.reference, PICARD_REDUCTION)
        return flow


def picard(iteration: NonlinearIteration) -> None:
    """Converge by Picard's fixed-point iteration, with Anderson acceleration."""
    stokes = iteration.stokes
    history = Anderson(ANDERSON_DEPTH)
    previous_residual = math.inf
    while iteration.must_continue("Picard"):
        if iteration.residual > ANDERSON_RESTART * previous_residual:
            history = Anderson(ANDERSON_DEPTH)
        previous_residual = iteration.residual
        flow = iteration.picard_step()
        change = (flow - iteration.flow)[: stokes.operator.velocities]
        history = history.with_iterate(stokes.device, flow, stokes.space.halo.owned_part(change))
        iteration.move_to(history.mix())


def newton(iteration: NonlinearIteration, picard_steps: int) -> None:
    """Converge by the inexact Newton method with a line search, after some Picard steps.

    Friction does not derive from a potential, and full steps can circle for ever. The Jacobian is
    then blended towards Picard's operator. Without friction, steps can still circle beside a rigid
    plug. Picard's iteration is slower but surer there, and takes over after a stall.
    """
    stokes = iteration.stokes
    rhs = iteration.rhs
    solver = iteration.solver
    jacobian = stokes.jacobian
    has_friction = not stokes.materials.viscosity_reads.isdisjoint({FULL_PRESSURE, LODE_ANGLE})
    for _ in range(picard_steps):
        if iteration.must_continue("Newton"):
            iteration.move_to(iteration.picard_step())
    direction = None
    forcing = LOOSEST_FORCING
    blend = 0.0
    while True:
        if iteration.has_stalled():
            if has_friction and iteration.accepts_stall():
                return
            if not has_friction and iteration.options.nonlinear == "auto":
                picard(iteration)
                return
        if not iteration.must_continue("Newton"):
            return
        deformation = stokes.deformation(rhs, iteration.flow, with_tensor=True)
        if direction is None:
            # Only an earlier solution's direction of stress is good enough to start from.
            weight = 0.0 if picard_steps else 1.0
            direction = deformation.tensor / deformation.strain_rate * weight
        jacobian.update(
            rhs.materials.cell_viscosity_near(deformation),
            deformation,
            iteration.viscosity,
            solver.coefficients,
            (1 - blend) * direction,
            keep_elliptic=True,
        )
        reduction = max(forcing, OVERSOLVE * iteration.target / iteration.residual)
        # With friction it is the Jacobian that stops GMRES, and no other preconditioner would help.
        step = solver.newton_step(
            jacobian, iteration.load, iteration.flow, reduction, may_fall_back=not has_friction
        )
        length = _line_search(iteration, step)
        if length:
            direction = jacobian.next_direction(deformation, direction, length * step)
            iteration.move_to(iteration.flow + length * step)
        else:
            direction = 0 * direction
            stokes.set_viscosity(rhs, iteration.viscosity, iteration.flow)
            iteration.move_to(iteration.picard_step())
        residual_ratio = iteration.residuals[-1] / iteration.residuals[-2]
        forcing = min(LOOSEST_FORCING, max(FORCING_FACTOR * residual_ratio**2, TIGHTEST_FORCING))
        if has_friction and residual_ratio > 1:
            blend = min(max(2 * blend, LEAST_BLEND), MOST_BLEND)
        else:
            blend *= min(residual_ratio, BLEND_DECAY)


def _line_search(iteration: NonlinearIteration, step: Array) -> float:
    """Return the first step length of 1, 1/2, 1/4, ... that will do, or else 0."""
    stokes = iteration.stokes
    rhs = iteration.rhs
    solver = iteration.solver
    worst_recent = max(iteration.residuals[-LINE_SEARCH_MEMORY:])
    allowed = LINE_SEARCH_SLACK * worst_recent * iteration.reference
    for halvings in range(MOST_HALVINGS + 1):
        length = 0.5**halvings
        trial = iteration.flow + length * step
        try:
            viscosity = stokes.viscosity(rhs, trial)
        except FieldError:
            continue
        solver.set_trial_viscosity(stokes.coefficients(rhs, viscosity))
        if solver.residual_norm(stokes.load(rhs, viscosity), trial) < allowed:
            return length
    return 0.0
