"""Time stepping: variable-step BDF2 for heat, in a flow extrapolated to the end of the step.

One Stokes solve a step then keeps the coupled system second order.
"""

import math
from collections.abc import Sequence
from typing import Any

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.physics.heat import Advection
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
    """A state's memory holds the two states before it, newest first, and the step to try next."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.heat, self.flow = problem, problem.heat, problem.flow
        self.options = problem.model.time
        self.control = StepControl(problem)
        self.diagnostics = Diagnostics(problem)

    def start(self) -> State:
        temperature = self.heat.initial() if self.heat else None
        loading = self.flow.loading(temperature, 0.0)
        flow, inflow = self.flow.solve(loading, None), None
        if self.heat:
            inflow = self.heat.steady_inflow(self.flow.operator.velocity(flow), temperature, 0.0)
        memory: dict[str, Any] = {"times": [], "temperatures": [], "flows": [], "next_step": None}
        return State(
            0, 0.0, temperature, flow, self.diagnostics(loading, flow, temperature, inflow), memory
        )

    def finished(self, state: State) -> bool:
        return self.progress(state) >= 1

    def progress(self, state: State) -> float:
        limits = ((state.time, self.options.end), (state.step, self.options.max_steps))
        return max(done / limit if limit else 1.0 for done, limit in limits if limit is not None)

    def advance(self, state: State) -> State:
        longest = math.inf
        for _ in range(MOST_RETRIES):
            time = self.control.next_time(state, longest)
            following, error = self._attempt(state, time)
            if error <= 3:
                following.memory["next_step"] = self.control.following(time - state.time, error)
                return following
            longest = self.control.following(time - state.time, error)
        raise SolveError(
            f"Time stepping could not meet time.tolerance even with a step of {longest:.2g}. Raise "
            "it, tighten solver.nonlinear_tolerance, or use time.stepping=courant."
        )

    def _attempt(self, state: State, time: float) -> tuple[State, float]:
        """The state at `time`, and its error over the tolerance."""
        times = [state.time, *state.memory["times"]]
        temperatures = [state.temperature, *state.memory["temperatures"]]
        flows = [state.flow, *state.memory["flows"]]
        velocity = self.flow.operator.velocity
        temperature: Array = None
        inflow = advection = None
        if self.heat:
            advection = self.heat.advection(velocity(extrapolate(times[:2], flows, time)))
            temperature, inflow = self._step_heat(advection, times, temperatures, time)
        loading = self.flow.loading(temperature, time)
        flow = self.flow.solve(loading, extrapolate(times, flows, time))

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
        return State(
            state.step + 1, time, temperature, flow, row, memory
        ), error / self.options.tolerance

    def _step_heat(
        self, advection: Advection, times: list[float], temperatures: list[Array], time: float
    ) -> tuple[Array, Array]:
        """The new temperature, and the heat entering at held nodes.

        With w the ratio of this step to the last, BDF2 is
        dt dT/dt = (1 + 2 w) / (1 + w) (T - T_0) - w^2 / (1 + w) (T_0 - T_1); w = 0 is Euler's.
        """
        heat = self.heat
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
