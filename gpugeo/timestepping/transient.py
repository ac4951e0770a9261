"""Time stepping: materials move and heat takes a BDF2 step, in a flow extrapolated over the step.

One Stokes solve a step then keeps the coupled system second order. What a model has beyond the
Stokes equations acts through its components, of which this module knows none.
"""

import math
from dataclasses import replace

from gpugeo.adaptivity.adapter import Adapter
from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.materials.state import MaterialState
from gpugeo.postprocess.diagnostics import Diagnostics
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.timestepping.components.group import Components
from gpugeo.timestepping.step_control import StepControl, StepSizeState
from gpugeo.timestepping.time_step import EarlierStates, TimeStep

MOST_ATTEMPTS = 25
"""At one step. Each rejection shortens it by up to a factor of 5."""
MOST_FAILED_SOLVES = 4
"""In one step. After each it is tried again at RETRY_SHARE of its length."""
RETRY_SHARE = 0.25
INSTANT_SHARE = 1 / 16
"""Of the first step: the part in which an elastic body takes up the load that it starts under"""


class Transient:
    """The scheme of a run with `time.mode: transient`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.options = problem.model.time
        self.components = Components(problem)
        self.control = StepControl(problem, self.components)
        self.diagnostics = Diagnostics(problem)
        self.adapter = Adapter(problem) if problem.adaptive else None
        self.record_types = [EarlierStates, StepSizeState, *self.components.record_types]

    def start(self) -> State:
        """Return the state at time 0."""
        problem = self.problem
        if self.adapter:
            temperature, guess = self.adapter.adapt_initial_mesh(use_error_estimates=True)
        else:
            temperature = problem.initial_temperature()
            guess = None
        records = self.components.start(temperature).updated(EarlierStates(), self.control.start())
        rhs = problem.right_hand_side(temperature, 0.0, records[MaterialState])
        solution = problem.solve_flow(self.components.initial_rhs(rhs), guess)
        diagnostics = self.diagnostics(
            solution, problem.initial_heat(solution, temperature), records
        )
        return State(0, 0.0, temperature, solution.flow, diagnostics, records)

    def _take_step(self, state: State, time: float) -> TimeStep:
        """Solve all the equations for the state at `time`."""
        step = TimeStep(self.problem, state, time)
        self.components.predict(step)
        if step.motion and step.motion.is_abrupt:
            step.motion = replace(step.motion, predicted_flow=self._flow_before_moving(step))
        self.components.advect(step)
        self.components.solve_energy(step)
        step.rhs = self.problem.right_hand_side(step.temperature, time, step.materials)
        self.components.before_solve(step)
        step.solution = self.problem.solve_flow(step.rhs, step.flow_guess)
        self.components.after_solve(step)
        if step.motion:
            self.components.correct(step)
        return step

    def _flow_before_moving(self, step: TimeStep) -> Array:
        """Return the flow of an implicit Euler step, linearised about the materials as they lie."""
        problem = self.problem
        records = self.components.with_materials(step.records, step.material_rule)
        rhs = problem.right_hand_side(step.previous.temperature, step.time, records[MaterialState])
        rhs = problem.stokes.restoring_force(rhs.materials).stabilised(rhs, step.dt)
        return problem.solve_flow(rhs, step.previous.flow).flow

    def _after_elastic_response(self, initial: State, time: float) -> State:
        """Return the state at a very early `time`, as a new initial state.

        Spread over a whole step, the instant response would make all creep half a step late.
        """
        # This counts as step 0, so that its random numbers are not those of step 1.
        step = self._take_step(replace(initial, step=-1), time)
        state = step.new_state(self.diagnostics(step.solution, step.heat, step.records))
        return replace(state, records=state.records.updated(EarlierStates()))

    def _attempt(self, state: State, time: float) -> tuple[State, bool]:
        """Return the state at `time`, and whether its error is small enough to keep it."""
        if state.step == 0 and self.problem.stokes.elastic:
            state = self._after_elastic_response(state, INSTANT_SHARE * time)
        step = self._take_step(state, time)
        diagnostics = self.diagnostics(step.solution, step.heat, step.records)
        is_accepted = self.control.review(step, diagnostics)
        if is_accepted:
            self.components.check(step, diagnostics)
        return step.new_state(diagnostics), is_accepted

    def advance(self, state: State) -> State:
        """Return the next state, shortening the step until it is solved and accurate enough."""
        state = self._adapt_mesh(state)
        longest = math.inf
        failures = 0
        for _ in range(MOST_ATTEMPTS):
            time = self.control.next_time(state, longest)
            try:
                following, is_accepted = self._attempt(state, time)
            except SolveError:
                failures += 1
                if failures > MOST_FAILED_SOLVES:
                    raise
                longest = (time - state.time) * RETRY_SHARE
                continue
            if is_accepted:
                if failures:
                    self.problem.warn("A solve did not converge, and its step was retried shorter.")
                return following
            longest = following.records[StepSizeState].next_step or math.inf
        raise SolveError(
            f"Time stepping could not meet time.tolerance even with a step of {longest:.2g}. Raise "
            "it, tighten solver.nonlinear_tolerance, or use time.stepping=courant."
        )

    def _adapt_mesh(self, state: State) -> State:
        """Return the state on a new mesh, if one is due and differs from the present one."""
        if not self.adapter:
            return state
        with self.problem.timers.timed("adaptation"):
            old_stretched = self.problem.stretched_rock(state.records)
            change = self.adapter.adapt_if_due(state)
            if change is None:
                return state
            records = self.components.transfer(state, change)
            temperature = change.nodal_field(state.temperature)
            stretched = self.problem.stretched_rock(records)
            if temperature is not None and stretched and old_stretched:
                shift = change.restretching(state.temperature, old_stretched, stretched)
                temperature = temperature + shift
                earlier = records[EarlierStates]
                temperatures = tuple(values + shift for values in earlier.temperatures)
                records = records.updated(replace(earlier, temperatures=temperatures))
            return replace(
                state,
                temperature=temperature,
                flow=change.flow(state.flow),
                records=records.updated(self.control.after_mesh_change(state)),
            )

    def finished(self, state: State) -> bool:
        return self.control.has_settled(state) or self.progress(state) >= 1

    def progress(self, state: State) -> float:
        limits = ((state.time, self.options.end), (state.step, self.options.max_steps))
        return max(done / limit if limit else 1.0 for done, limit in limits if limit is not None)
