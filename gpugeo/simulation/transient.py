"""Time stepping: variable-step BDF2 for heat, in a flow extrapolated to the end of the step.

One Stokes solve a step then keeps the coupled system second order.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.physics.heat import Advection
from gpugeo.simulation.adaptation import Adapter
from gpugeo.simulation.diagnostics import Diagnostics
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.state import State
from gpugeo.simulation.step_control import StepControl, step_error

HEAT_REDUCTION = 1e-7
"""Of the residual that leaving the temperature unchanged would have."""
MOST_RETRIES = 25


def extrapolate(times: Sequence[float], values: Sequence[Array], time: float) -> Array:
    """The polynomial through `values`, at `time`. In differences, so constants stay exact."""
    result = values[0].copy()
    for k in range(1, len(times)):
        weight = math.prod((time - t) / (times[k] - t) for j, t in enumerate(times) if j != k)
        result += weight * (values[k] - values[0])
    return result


class Transient:
    """A state's memory holds the two states before it, newest first, the step to try next, and
    for how many more steps that history reaches back to another mesh."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.model.time
        self.control = StepControl(problem)
        self.diagnostics = Diagnostics(problem)
        self.adapter = Adapter(problem) if problem.adaptive else None

    def start(self) -> State:
        problem = self.problem
        temperature, guess = (
            self.adapter.first_state(estimate=True)
            if self.adapter
            else (problem.initial_temperature(), None)
        )
        loading = problem.flow.loading(temperature, 0.0)
        flow, inflow = problem.flow.solve(loading, guess), None
        if problem.heat:
            inflow = problem.heat.steady_inflow(
                problem.flow.operator.velocity(flow), temperature, 0.0
            )
        memory: dict[str, Any] = {
            "times": [],
            "temperatures": [],
            "flows": [],
            "next_step": None,
            "settling": 0,
        }
        return State(
            0, 0.0, temperature, flow, self.diagnostics(loading, flow, temperature, inflow), memory
        )

    def finished(self, state: State) -> bool:
        return self.progress(state) >= 1

    def progress(self, state: State) -> float:
        limits = ((state.time, self.options.end), (state.step, self.options.max_steps))
        return max(done / limit if limit else 1.0 for done, limit in limits if limit is not None)

    def _adapted(self, state: State) -> State:
        every = self.adapter.options.every if self.adapter else 0
        if not (self.adapter and every and state.step and state.step % every == 0):
            return state
        if not (move := self.adapter.adapt(state.temperature, state.flow, state.time)):
            return state
        memory = state.memory | {
            "temperatures": [move.temperature(field) for field in state.memory["temperatures"]],
            "flows": [move.flow(vector) for vector in state.memory["flows"]],
            "settling": 3,
        }
        return replace(
            state,
            temperature=move.temperature(state.temperature),
            flow=move.flow(state.flow),
            memory=memory,
        )

    def advance(self, state: State) -> State:
        state, longest = self._adapted(state), math.inf
        settling = state.memory["settling"]
        for _ in range(MOST_RETRIES):
            time = self.control.next_time(state, longest)
            following, error = self._attempt(state, time)
            longest = self.control.following(time - state.time, error)
            if settling:
                # The estimate now holds the change of mesh, which no shorter step would lessen.
                longest = max(longest, time - state.time)
            if error <= 3 or settling:
                following.memory.update(next_step=longest, settling=max(settling - 1, 0))
                return following
        raise SolveError(
            f"Time stepping could not meet time.tolerance even with a step of {longest:.2g}. Raise "
            "it, tighten solver.nonlinear_tolerance, or use time.stepping=courant."
        )

    def _attempt(self, state: State, time: float) -> tuple[State, float]:
        """The state at `time`, and its error over the tolerance."""
        times = [state.time, *state.memory["times"]]
        temperatures = [state.temperature, *state.memory["temperatures"]]
        flows = [state.flow, *state.memory["flows"]]
        velocity = self.problem.flow.operator.velocity
        temperature: Array = None
        inflow = advection = None
        if self.problem.heat:
            advection = self.problem.heat.advection(velocity(extrapolate(times[:2], flows, time)))
            temperature, inflow = self._step_heat(advection, times, temperatures, time)
        loading = self.problem.flow.loading(temperature, time)
        flow = self.problem.flow.solve(loading, extrapolate(times, flows, time))

        error = 0.0
        if advection and self.control.mode == "error" and len(times) == 3:
            surprise = temperature - extrapolate(times, temperatures, time)
            change = temperature - state.temperature
            error = step_error(
                self.problem,
                time - state.time,
                temperature,
                change,
                surprise,
                advection,
                velocity(flow),
            )
        memory = {"times": times[:2], "temperatures": temperatures[:2], "flows": flows[:2]}
        row = self.diagnostics(loading, flow, temperature, inflow)
        following = State(state.step + 1, time, temperature, flow, row, memory)
        return following, error / self.options.tolerance

    def _step_heat(
        self, advection: Advection, times: list[float], temperatures: list[Array], time: float
    ) -> tuple[Array, Array]:
        """The new temperature, and the heat entering at held nodes.

        With w the ratio of this step to the last, BDF2 is
        dt dT/dt = (1 + 2 w) / (1 + w) (T - T_0) - w^2 / (1 + w) (T_0 - T_1); w = 0 is Euler's.
        """
        heat = self.problem.heat
        assert heat is not None
        step = time - times[0]
        ratio = step / (times[0] - times[1]) if len(times) > 1 else 0.0
        storage = (1 + 2 * ratio) / (1 + ratio) / step
        history = storage * temperatures[0]
        if ratio:
            history += ratio**2 / (1 + ratio) / step * (temperatures[0] - temperatures[1])
        heat.prepare(advection, storage)
        load = heat.load(advection, history, time)
        temperature = temperatures[0].copy()
        heat.hold_walls(temperature, time)
        heat.solve(load, temperature, HEAT_REDUCTION)
        return temperature, heat.inflow(load, temperature)
