"""How long the next time step is."""

import math

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.physics.heat import Advection
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.state import State

GROWTH = 1.8
"""BDF2 is stable while steps grow by less than 1 + sqrt(2)."""


class StepControl:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.model.time
        self.mode = self.options.stepping
        if self.mode == "auto":
            self.mode = "fixed" if self.options.step else "error"
        if self.mode == "error" and not problem.heat:
            self.mode = "courant"
        roomy = self.mode == "error" and not problem.adaptive
        self.courant = self.options.courant or (10.0 if roomy else 1.0)

    def _rates(self, state: State) -> tuple[float, float]:
        """The most cells that the flow crosses in unit time, and the fewest that diffusion does."""
        problem, geometry = self.problem, self.problem.space.geometry
        values = problem.space.values(problem.flow.operator.velocity(state.flow))
        widest = problem.device.largest(geometry.widths.min(axis=1))
        diffusion = problem.heat.config.diffusivity / widest**2 if problem.heat else 0.0
        return problem.device.largest(geometry.crossing_rate(values)), diffusion

    def _wanted(self, state: State) -> float:
        if self.mode == "fixed":
            return self.options.step or math.inf
        crossing, diffusion = self._rates(state)
        # A slow flow says nothing of how fast it grows, so diffusion across a cell counts too.
        fastest = max(crossing, diffusion)
        planned = state.memory["next_step"]
        if self.mode == "courant":
            step = min(self.courant / fastest if fastest else math.inf, planned or math.inf)
        else:
            # The first steps are first order and have no error estimate, so they are short.
            step = min(self.courant / crossing if crossing else math.inf, planned or 1e-2 / fastest)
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

    def following(self, step: float, error: float) -> float:
        """The step to try after one whose error was `error` times the tolerance."""
        return step * min(GROWTH, max(0.2, 0.9 / math.sqrt(error))) if error else step * GROWTH


def step_error(
    problem: Problem,
    step: float,
    temperature: Array,
    change: Array,
    surprise: Array,
    advection: Advection,
    velocity: Array,
) -> float:
    """The step's error in dT/dt, relative to the size of dT/dt; of order step^2.

    BDF2's share is 3/11 of the `surprise`, T less its quadratic extrapolation, over the step.
    The coupling's is (u - u*) . grad T, u* being the extrapolated flow. Being relative, the
    measure follows a disturbance of any amplitude, down to floors set by the solvers' noise.
    """
    space, heat = problem.space, problem.heat
    assert heat is not None

    def nodal(values: Array) -> float:
        return math.sqrt(problem.device.total(values * values * space.node_shares))

    gradient = space.gradients(temperature)
    assumed = (advection.velocity * gradient).sum(axis=0)
    actual = (space.values(velocity) * gradient).sum(axis=0)
    error = 3 / 11 * nodal(surprise * heat.free) / step + math.sqrt(
        space.mean((actual - assumed) ** 2)
    )
    size = nodal(change) / step + 0.1 * math.sqrt(space.mean(actual**2))
    diffusion_rate = heat.config.diffusivity / problem.mesh.roots.height**2
    noise = nodal(temperature) * (1e-9 / step + 1e-6 * diffusion_rate)
    return error / (size + noise) if error else 0.0
