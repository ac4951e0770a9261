"""How long the next time step is."""

import math

from gpugeo.config.carried import has_particles, moving_method
from gpugeo.device import Array
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.errors import SolveError
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State

GROWTH = 1.8
"""BDF2 is stable while steps grow by less than 1 + sqrt(2)."""
SLOWEST = 0.05
"""Of the Courant step: the first step of moving materials, and the least that their pace sets"""


class StepControl:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.model.time
        self.mode = self.options.stepping
        if self.mode == "auto":
            self.mode = "fixed" if self.options.step else "error"
        model = problem.model
        moving = has_particles(model) or moving_method(model) != "fixed" or bool(model.surfaces)
        self.paced = moving and self.mode == "error"
        """Whether steps are also kept short beside the time in which the flow changes"""
        if self.mode == "error" and (
            not problem.heat or (model.particles and model.particles.temperature)
        ):
            self.mode = "courant"
        roomy = self.mode == "error" and not (problem.adaptive or moving)
        self.courant = self.options.courant or (10.0 if roomy else 1.0)

    def _rates(self, state: State) -> tuple[float, float]:
        """The most cells that the flow crosses in unit time, and the fewest that diffusion does."""
        problem, geometry = self.problem, self.problem.space.geometry
        values = problem.space.values(problem.flow.operator.velocity(state.flow))
        widest = problem.device.largest(geometry.widths.min(axis=1))
        diffusion = (
            problem.medium(state.temperature, state.time, state.matter).diffusivity / widest**2
            if problem.heat
            else 0.0
        )
        if problem.model.flow.inertia and not problem.heat:
            diffusion = state.diagnostics["viscosity_min"] / problem.model.flow.inertia / widest**2
        return problem.device.largest(geometry.crossing_rate(values)), diffusion

    def _wanted(self, state: State) -> float:
        if state.step < self.options.first_steps:
            return self.options.first_step or math.inf
        if self.mode == "fixed":
            ramp = (
                self.options.first_step
                and not self.options.first_steps
                and state.memory["next_step"]
            )
            return min(self.options.step or math.inf, ramp or math.inf)
        crossing, diffusion = self._rates(state)
        # A slow flow says nothing of how fast it grows, so diffusion across a cell counts too.
        fastest = max(crossing, diffusion)
        planned = state.memory["next_step"]
        if self.mode == "courant":
            fastest = crossing if self.options.first_step and self.options.max_step else fastest
            step = min(self.courant / fastest if fastest else math.inf, planned or math.inf)
        else:
            # The first steps are first order and have no error estimate, so they are short.
            step = min(self.courant / crossing if crossing else math.inf, planned or 1e-2 / fastest)
        if self.mode == "error" and not state.step:
            step = min(step, 1e-2 / fastest)
        if self.paced and crossing:
            relaxing = self._relaxation_rate(state) if self.problem.model.free_surface else 0.0
            # A relief of under 1e-8 cells is the solver's noise.
            hurry = max(crossing / self.courant, relaxing * (crossing > 1e-8 * relaxing))
            least = SLOWEST / hurry * (0.2 if relaxing and not state.step else 1.0)
            step = min(step, max(state.memory.get("pace", 0.0), least))
        return min(step, self.options.max_step or math.inf)

    def next_time(self, state: State, longest: float) -> float:
        """The end of the next step; the last one lands exactly on `time.end`."""
        step, end = min(self._wanted(state), longest), self.options.end
        if end is not None:
            if end - state.time <= step * (1 + 1e-6):
                return end
            if end - state.time < 2 * step and self.mode != "fixed":
                step = (end - state.time) / 2
        if not state.time < state.time + step < math.inf:
            raise SolveError(
                f"Time stepping found no usable step ({step:.2g} at time {state.time:.6g}). Set "
                "time.step, or check the size of the flow."
            )
        return state.time + step

    def _relaxation_rate(self, state: State) -> float:
        """Of the free surface, if it moved as the flow does: density g w^2 over the dissipation."""
        flow, space = self.problem.flow, self.problem.space
        temperature = None if state.temperature is None else space.values(state.temperature)
        rising = space.values(flow.operator.velocity(state.flow)[:, -1].copy())
        stored = space.mean(
            flow.force.buoyancy_rate(temperature, state.time, state.matter) * rising**2
        )
        return stored / (
            abs(state.diagnostics["dissipation"] * (flow.config.rayleigh or 1)) or math.inf
        )

    def pace(self, step: float, before: State, after: Array) -> dict[str, float]:
        """The step in which the velocity (nodes, dim) changes by 2 sqrt(tolerance) of itself.

        Extrapolating it then errs by about the tolerance. The noise of particles would swamp a
        direct measure of that error. A flow under a hundredth of its fastest counts as that.
        """
        space, velocity = self.problem.space, self.problem.flow.operator.velocity(before.flow)
        change, size = (
            space.mean((space.values(u) ** 2).sum(axis=0) * before.matter.get("filled", 1.0))
            for u in (after - velocity, after)
        )
        swiftest = max(size, before.memory.get("swiftest", 0.0))
        allowed = self.options.tolerance * max(size, 1e-4 * swiftest)
        return {
            "pace": step * min(2 * math.sqrt(allowed / (change or 1e-300)), GROWTH),
            "swiftest": swiftest,
        }

    def finest_useful(self, state: State) -> float:
        """Where a limiter or particles roughen the fields, a shorter step would follow noise."""
        crossing, diffusion = self._rates(state)
        return (0.25 if self.paced else 0.1) / max(crossing, 16 * diffusion)

    def following(self, step: float, error: float) -> float:
        """The step to try after one whose error was `error` times the tolerance."""
        return step * min(GROWTH, max(0.2, 0.9 / math.sqrt(error))) if error else step * GROWTH


def step_error(
    problem: Problem,
    step: float,
    temperature: Array,
    change: Array,
    surprise: Array,
    advection: SupgForm,
    velocity: Array,
    coupled: bool,
) -> float:
    """The step's error in dT/dt, relative to the size of dT/dt; of order step^2.

    BDF2's share is 3/11 of the `surprise`, T less its quadratic extrapolation, over the step.
    If `coupled`, (u - u*) . grad T counts too, u* being the extrapolated flow. Being relative,
    the measure follows a disturbance of any amplitude, down to floors set by the solvers' noise.
    """
    space, heat = problem.space, problem.heat
    assert heat is not None

    def nodal(values: Array) -> float:
        return math.sqrt(problem.device.total(values * values * space.node_shares))

    gradient = space.gradients(temperature)
    assumed = (advection.velocity * gradient).sum(axis=0)
    actual = (space.values(velocity) * gradient).sum(axis=0)
    error = 3 / 11 * nodal(surprise * heat.free) / step
    error += math.sqrt(space.mean((actual - assumed) ** 2)) * coupled
    size = nodal(change) / step + 0.1 * math.sqrt(space.mean(actual**2))
    diffusion_rate = advection.medium.diffusivity / problem.mesh.roots.height**2
    noise = nodal(temperature) * (1e-9 / step + 1e-6 * diffusion_rate)
    return error / (size + noise) if error else 0.0


def rate_of_change(problem: Problem, before: State, after: State, diffusivity: float) -> float:
    """The largest of the temperature's and the velocity's, each relative to its size.

    A flow slower than diffusion counts as that fast, unless it is growing.
    """

    def size(field: Array) -> float:
        return math.sqrt(problem.device.total(field.T**2 * problem.space.node_shares))

    speed, earlier = after.diagnostics["vrms"], before.diagnostics["vrms"]
    floor = diffusivity / problem.mesh.roots.height if problem.heat else 0.0
    moved = size(problem.flow.operator.velocity(after.flow - before.flow))
    changes = [
        moved / (max(speed, floor) or 1),
        (speed - earlier) / (max(speed, 1e-6 * floor) or 1),
    ]
    if after.temperature is not None:
        coldest, hottest = problem.device.extremes(after.temperature)
        changes.append(size(after.temperature - before.temperature) / (hottest - coldest or 1))
    return max(changes) / (after.time - before.time)
