"""The control of the time step: how long the next one is, and whether the last one stands."""

import math
from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components.group import Components
from gpugeo.timestepping.step_error import rate_of_change, temperature_error
from gpugeo.timestepping.time_step import TimeStep

MOST_GROWTH = 1.8
"""From one step to the next. BDF2 is stable while steps grow by less than 1 + sqrt(2)."""
MOST_SHRINKAGE = 0.2
SAFETY = 0.9
"""The next step aims this far under the one that would just meet the tolerance."""
REJECTION = 3
"""A step whose error is over this many times the tolerance is taken again."""
LONG_COURANT = 10.0
"""The default where only heat moves, on a fixed mesh: it is implicit, and the error limits it."""
FIRST_COURANT = 1e-2
"""The first steps are first order and have no error estimate, so they are this short."""
LEAST_COURANT_SHARE = 0.05
"""Of the Courant step: the first step of moving materials, and the least that their flow sets"""
FIRST_RELAXATION_SHARE = 0.2
"""A first step that must resolve a relaxation is shorter still, since it is implicit Euler."""
NEGLIGIBLE_RELIEF = 1e-8
"""In cells. A smaller relief is the solver's noise, and its relaxation need not be resolved."""
SLOW_FLOW = 1e-4
"""A mean square velocity under this share of the largest so far counts as that share."""
NOISE_COURANT = 0.1
PARTICLE_NOISE_COURANT = 0.25
"""Where the limiter, or else particles, roughen the fields, a shorter step would follow noise."""
SHORTEST_WAVE_DECAY = 16
"""Times diffusivity / cell width^2: the rate at which the shortest wave on the nodes decays"""
STEPS_ACROSS_MESH_CHANGE = 3
"""The error estimate's parabola reaches back to the old mesh for this many steps."""
END_SLACK = 1e-6
"""A step is stretched by up to this share to land on `time.end`."""


@dataclass(frozen=True)
class StepSizeState:
    """What the last step says of the next."""

    next_step: float | None = stored(Lives.ON_EVERY_RANK, "memory.next_step")
    """The longest that its error and the growth of steps allow"""
    steps_on_old_mesh: int = stored(Lives.ON_EVERY_RANK, "memory.settling", 0)
    """For how many more steps the error estimate holds a change of mesh"""
    flow_change_step: float = stored(Lives.ON_EVERY_RANK, "memory.pace", 0.0)
    """The longest over which the velocity can be extrapolated to the tolerance"""
    largest_speed_squared: float = stored(Lives.ON_EVERY_RANK, "memory.swiftest", 0.0)
    """The largest mean square velocity so far"""
    rate_of_change: float = stored(Lives.ON_EVERY_RANK, "memory.changing", math.inf)
    """What `time.settled` is compared with"""


@dataclass(frozen=True)
class _CellRates:
    advection: float
    """The most cells that the flow crosses in unit time"""
    diffusion: float
    """The fewest cells that diffusion crosses in unit time"""


class StepControl:
    """Chooses steps that are fixed, or limited by the Courant number, or by an error estimate."""

    def __init__(self, problem: Problem, components: Components) -> None:
        self.problem = problem
        self.options = problem.model.time
        self._components = components
        self.mode = self.options.stepping
        if self.mode == "auto":
            self.mode = "fixed" if self.options.step else "error"
        self._limits_velocity_change = components.moves_materials and self.mode == "error"
        """Whether steps are also kept short beside the time in which the flow changes"""
        if self.mode == "error" and not components.estimates_error:
            self.mode = "courant"
        only_heat_moves = self.mode == "error" and not components.moves_materials
        allows_long_steps = only_heat_moves and not problem.adaptive
        self.courant = self.options.courant or (LONG_COURANT if allows_long_steps else 1.0)

    def start(self) -> StepSizeState:
        return StepSizeState(next_step=self.options.first_step)

    def after_mesh_change(self, state: State) -> StepSizeState:
        return replace(state.records[StepSizeState], steps_on_old_mesh=STEPS_ACROSS_MESH_CHANGE)

    def has_settled(self, state: State) -> bool:
        return state.records[StepSizeState].rate_of_change < (self.options.settled or 0)

    def next_time(self, state: State, longest: float) -> float:
        """Return the end of the next step. The last one lands exactly on `time.end`."""
        dt = min(self._wanted_step(state), longest)
        end = self.options.end
        if end is not None:
            if end - state.time <= dt * (1 + END_SLACK):
                return end
            if end - state.time < 2 * dt and self.mode != "fixed":
                dt = (end - state.time) / 2
        if not state.time < state.time + dt < math.inf:
            raise SolveError(
                f"Time stepping found no usable step ({dt:.2g} at time {state.time:.6g}). Set "
                "time.step, or check the size of the flow."
            )
        return state.time + dt

    def _cell_rates(self, state: State) -> _CellRates:
        problem = self.problem
        geometry = problem.space.geometry
        velocity = problem.space.values(problem.stokes.operator.velocity(state.flow))
        widest = problem.device.largest(geometry.widths.min(axis=1))
        diffusivity = self._components.diffusivity(state)
        advection = problem.device.largest(geometry.crossing_rate(velocity))
        return _CellRates(advection, diffusivity / widest**2)

    def _wanted_step(self, state: State) -> float:
        options = self.options
        planned = state.records[StepSizeState].next_step
        if state.step < options.first_steps:
            return options.first_step or math.inf
        if self.mode == "fixed":
            grows_to_it = options.first_step and not options.first_steps
            return min(options.step or math.inf, planned if grows_to_it and planned else math.inf)
        rates = self._cell_rates(state)
        # A slow flow says nothing of how fast it grows, so diffusion across a cell counts too.
        fastest_rate = max(rates.advection, rates.diffusion)
        if self.mode == "courant":
            is_bounded_by_model = options.first_step and options.max_step
            limiting_rate = rates.advection if is_bounded_by_model else fastest_rate
            dt = min(self._courant_step(limiting_rate), planned or math.inf)
        else:
            dt = min(self._courant_step(rates.advection), planned or math.inf)
            if not (state.step and planned):
                dt = min(dt, FIRST_COURANT / fastest_rate)
        if self._limits_velocity_change and rates.advection:
            dt = min(dt, self._flow_change_limit(state, rates.advection))
        return min(dt, options.max_step or math.inf)

    def _courant_step(self, cells_per_time: float) -> float:
        return self.courant / cells_per_time if cells_per_time else math.inf

    def _flow_change_limit(self, state: State, advection_rate: float) -> float:
        """Return the step that the change of the flow allows, but no less than is useful."""
        relaxation_rate = self._components.relaxation_rate(state)
        fastest_rate = advection_rate / self.courant
        if advection_rate > NEGLIGIBLE_RELIEF * relaxation_rate:
            fastest_rate = max(fastest_rate, relaxation_rate)
        minimum_dt = LEAST_COURANT_SHARE / fastest_rate
        if relaxation_rate and not state.step:
            minimum_dt *= FIRST_RELAXATION_SHARE
        return max(state.records[StepSizeState].flow_change_step, minimum_dt)

    def review(self, step: TimeStep, diagnostics: dict[str, float]) -> bool:
        """Return whether a solved step stands, and record in it what it says of the next."""
        record = step.records[StepSizeState]
        error = self._error(step) / self.options.tolerance
        growth = MOST_GROWTH
        if error:
            growth = min(MOST_GROWTH, max(MOST_SHRINKAGE, SAFETY / math.sqrt(error)))
        # After a change of mesh the estimate holds that change, which no shorter step would lessen.
        is_unreliable = record.steps_on_old_mesh > 0
        if is_unreliable:
            growth = max(growth, 1.0)
        remaining = max(record.steps_on_old_mesh - 1, 0)
        record = replace(record, next_step=step.dt * growth, steps_on_old_mesh=remaining)
        if self._limits_velocity_change:
            record = self._with_flow_change(record, step)
        if self.options.settled:
            record = replace(record, rate_of_change=rate_of_change(step, diagnostics["vrms"]))
        step.update(record)
        return error <= REJECTION or is_unreliable

    def _error(self, step: TimeStep) -> float:
        """Return the step's relative error, or 0 if there is no estimate of it."""
        if self.mode != "error" or len(step.times) < 3:
            return 0.0
        # The noise of particles would swamp a direct measure of the error in the predicted flow.
        error = temperature_error(step, counts_flow=not self._limits_velocity_change)
        if not (self._limits_velocity_change or self._components.has_added_noise(step)):
            return error
        rates = self._cell_rates(step.previous)
        courant = PARTICLE_NOISE_COURANT if self._limits_velocity_change else NOISE_COURANT
        shortest_useful = courant / max(rates.advection, SHORTEST_WAVE_DECAY * rates.diffusion)
        # An error of order dt^2 that is no larger than this is met by that step.
        return min(error, self.options.tolerance * (SAFETY * step.dt / shortest_useful) ** 2)

    def _with_flow_change(self, record: StepSizeState, step: TimeStep) -> StepSizeState:
        """Record the step in which the velocity changes by 2 sqrt(tolerance) of itself.

        Extrapolating it then errs by about the tolerance.
        """
        problem = self.problem
        materials = problem.material_state(step.previous.records)

        def mean_square(velocity: Array) -> float:
            return problem.space.mean(materials.in_rock((velocity**2).sum(axis=0)))

        difference = step.solution.nodal_velocity - step.previous_velocity
        change = mean_square(problem.space.values(difference))
        size = mean_square(step.solution.velocity)
        largest = max(size, record.largest_speed_squared)
        allowed = self.options.tolerance * max(size, SLOW_FLOW * largest)
        growth = min(2 * math.sqrt(allowed / (change or 1e-300)), MOST_GROWTH)
        return replace(record, flow_change_step=step.dt * growth, largest_speed_squared=largest)
