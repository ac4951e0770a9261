"""Time stepping: materials move and heat takes a BDF2 step, in a flow extrapolated over the step.

One Stokes solve a step then keeps the coupled system second order.
"""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from gpugeo.adaptivity.adapter import Adapter
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import SolveError
from gpugeo.postprocess.diagnostics import Diagnostics
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.timestepping.bdf2 import Bdf2Step, extrapolate
from gpugeo.timestepping.energy_step import step_heat
from gpugeo.timestepping.material_transport import Tracker
from gpugeo.timestepping.step_control import StepControl, rate_of_change, step_error
from gpugeo.timestepping.surface_motion import implicitness, softness

MOST_RETRIES, MOST_FAILURES = 25, 4


class Transient:
    """A state's memory holds the two states before it, newest first, the step to try next, for how
    many more steps that history reaches back to another mesh, and the temperature's bounds."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.model.time
        self.control, self.tracker = StepControl(problem), Tracker(problem)
        self.diagnostics = Diagnostics(problem, self.tracker.surfaces)
        self.adapter = Adapter(problem) if problem.adaptive else None

    def start(self) -> State:
        problem = self.problem
        temperature, guess = (
            self.adapter.first_state(estimate=True)
            if self.adapter
            else (problem.initial_temperature(), None)
        )
        carried = self.tracker.start(temperature)
        matter = self.tracker.matter(carried)
        loading, medium = (
            problem.flow.loading(temperature, 0.0, matter),
            problem.medium(temperature, 0.0, matter),
        )
        if problem.model.flow.inertia:
            loading, guess = self._from_rest(loading), None
        flow, heat = problem.flow.solve(loading, guess), problem.heat
        response = SolutionFields(problem.flow, loading, flow)
        medium = problem.heated(medium, response)
        inflow = heat and heat.steady_inflow(
            problem.flow.operator.velocity(flow), temperature, 0.0, medium
        )
        memory: dict[str, Any] = {
            "times": [],
            "temperatures": [],
            "flows": [],
            "next_step": self.options.first_step,
            "settling": 0,
        }
        row = self.diagnostics(response, temperature, inflow, medium, carried)
        return State(0, 0.0, temperature, flow, row, memory, matter, carried)

    def _from_rest(self, loading: RightHandSide) -> RightHandSide:
        """The first instant, in which only the walls move the fluid."""
        problem = self.problem
        narrowest = problem.device.extremes(problem.space.geometry.widths)[0]
        viscosity = problem.device.largest(problem.flow.viscosity(loading, None))
        return replace(loading, storage=1e3 * viscosity / problem.model.flow.inertia / narrowest**2)

    def finished(self, state: State) -> bool:
        if state.memory.get("changing", math.inf) < (self.options.settled or 0):
            return True
        return self.progress(state) >= 1

    def progress(self, state: State) -> float:
        limits = ((state.time, self.options.end), (state.step, self.options.max_steps))
        return max(done / limit if limit else 1.0 for done, limit in limits if limit is not None)

    def _adapted(self, state: State) -> State:
        every = self.adapter.options.every if self.adapter else 0
        if not (self.adapter and every and state.step and state.step % every == 0):
            return state
        sheets = self.tracker.surfaces.sheets(state.carried) if self.tracker.surfaces else None
        if not (
            move := self.adapter.adapt(
                state.temperature, state.flow, state.time, state.matter, sheets
            )
        ):
            return state
        carried, model = self.tracker.taken_over(state, move), self.problem.model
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
            matter=self.tracker.matter(carried) if model.conductive or model.free_surface else {},
            carried=carried,
        )

    def advance(self, state: State) -> State:
        if self.problem.heat and "bounds" not in state.memory:
            state = replace(
                state,
                memory=state.memory | {"bounds": self.problem.device.extremes(state.temperature)},
            )
        with self.problem.timers.timed("adaptation") if self.adapter else nullcontext():
            state, longest, failures = self._adapted(state), math.inf, 0
        settling = state.memory["settling"]
        for _ in range(MOST_RETRIES):
            time = self.control.next_time(state, longest)
            try:
                following, error = self._attempt(state, time)
            except SolveError:
                if (failures := failures + 1) > MOST_FAILURES:
                    raise
                longest = (time - state.time) / 4
                continue
            longest = self.control.following(time - state.time, error)
            if settling:
                # The estimate now holds the change of mesh, which no shorter step would lessen.
                longest = max(longest, time - state.time)
            if error <= 3 or settling:
                following.memory.update(next_step=longest, settling=max(settling - 1, 0))
                if failures:
                    self.problem.warn("A solve did not converge, and its step was retried shorter.")
                return following
        raise SolveError(
            f"Time stepping could not meet time.tolerance even with a step of {longest:.2g}. Raise "
            "it, tighten solver.nonlinear_tolerance, or use time.stepping=courant."
        )

    def _attempt(self, state: State, time: float) -> tuple[State, float]:
        """The state at `time`, and its error over the tolerance."""
        problem, velocity = self.problem, self.problem.flow.operator.velocity
        trust, lead = (
            implicitness(state, time - state.time) if problem.model.free_surface else (1.0, 0.0)
        )
        if lead and not state.step:
            # The first flow may be far too fast to extrapolate: take Euler's implicit one.
            steadied = problem.flow.loading(state.temperature, 0.0, state.matter | {"lead": lead})
            state = replace(state, flow=problem.flow.solve(steadied, state.flow))
        times = [state.time, *state.memory["times"]]
        temperatures = [state.temperature, *state.memory["temperatures"]]
        flows, stage = [state.flow, *state.memory["flows"]], Bdf2Step.after(times, time)
        memory: dict[str, Any] = {
            "times": times[:2],
            "temperatures": temperatures[:2],
            "flows": flows[:2],
        }
        ahead = extrapolate(times[:2], flows, time - (1 - trust) * stage.step)
        medium = problem.medium(state.temperature, state.time, state.matter)
        with problem.timers.timed("moving materials") if state.carried else nullcontext():
            carried = self.tracker.moved(state, stage, velocity(ahead), medium.diffusivity)
            matter = self.tracker.matter(carried, stage.step)
        if lead:
            # With no trust the spring errs on the stiff side, which is the stable one.
            excess = 3 - 2 * trust if state.step else 1.0
            matter |= {
                "lead": lead * excess,
                "anchor": problem.space.values(velocity(ahead)[:, -1].copy()),
            }
        temperature: Array = None
        inflow = advection = None
        if problem.heat:
            if problem.model.conductive or lead:
                medium = problem.medium(extrapolate(times[:2], temperatures, time), time, matter)
            if problem.heated_by_flow:
                expected = extrapolate(times[:2], temperatures, time)
                loading = problem.flow.loading(expected, time, matter)
                medium = problem.heated(medium, SolutionFields(problem.flow, loading, ahead))
            advection = problem.heat.advection(velocity(ahead), medium)
            with problem.timers.timed("heat"):
                predicted = extrapolate(times, temperatures, time)
                heated = step_heat(
                    problem, advection, stage, temperatures, state.memory, carried, predicted
                )
            raw, inflow = heated.temperature, heated.inflow
            memory |= {"bounds": heated.bounds, "cores": heated.cores}
            temperature = problem.heat.limited(raw, memory["bounds"])
            memory["limited"] = [temperature is not raw, *state.memory.get("limited", [])][:3]
        loading = problem.flow.loading(temperature, time, matter)
        if problem.model.flow.inertia:
            history = velocity(stage.history(flows))
            loading = problem.flow.in_step(loading, stage.storage, history, velocity(ahead))
        # Particles make a flow too rough in time for a parabola.
        flow = problem.flow.solve(loading, ahead if carried else extrapolate(times, flows, time))

        error, response = 0.0, SolutionFields(problem.flow, loading, flow)
        if advection and self.control.mode == "error" and len(times) == 3:
            surprise = temperature - predicted
            change = temperature - state.temperature
            error = step_error(
                problem,
                stage.step,
                temperature,
                change,
                surprise,
                advection,
                velocity(flow),
                not self.control.paced,
            )
            if self.control.paced or any(memory["limited"]):
                # An error of order step^2 is then met by the finest useful step.
                error = min(
                    error,
                    self.options.tolerance
                    * (0.9 * stage.step / self.control.finest_useful(state)) ** 2,
                )
        if self.control.paced:
            memory |= self.control.pace(stage.step, state, velocity(flow))
        if lead and self.tracker.surfaces:
            memory["softness"] = softness(response)
            carried |= self.tracker.surfaces.corrected(carried, velocity(flow - ahead), lead)
        if "particles" in carried:
            carried["particles"] = problem.carriers.aged(carried["particles"], response, stage.step)
        row = self.diagnostics(response, temperature, inflow, medium, carried)
        following = State(state.step + 1, time, temperature, flow, row, memory, matter, carried)
        if self.options.settled:
            memory["changing"] = rate_of_change(problem, state, following, medium.diffusivity)
        return following, error / self.options.tolerance
