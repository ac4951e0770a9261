"""The steady state, solved for: long pseudo-time steps, then Anderson acceleration.

The pseudo-time steps follow the physics away from conduction and towards the state that a
transient run would reach. Acceleration converges on any nearby steady state, stable or not, so
it starts late, and its answer is checked for stability.
"""

import math
from dataclasses import replace
from typing import Any

from gpugeo.adaptivity.adapter import Adapter
from gpugeo.device import Array
from gpugeo.equations.stokes.inertia import with_momentum_history
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.postprocess.diagnostics import Diagnostics
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.vectors import norm
from gpugeo.timestepping.stability import checks_stability, growing_disturbance
from gpugeo.timestepping.steady_search import TRANSITS, SteadySearch

MOST_ITERATIONS = 300
"""Of a search whose model gives no `time.max_steps`"""
ADAPT_BELOW = 3e-4
"""The mesh follows once the change is this small: the state then has its final look."""
ANDERSON_DEPTH = 12
FLOW_WEIGHT = 0.1
"""Of the velocity's change beside the temperature's, where viscosity depends on strain rate"""
LEAST_RANGE = 1e-6
"""Relative to T itself: the range that a uniform temperature counts as having"""

# On the way, a solve need only be as good as the iterate that it is for. These are the factors by
# which the solves reduce their residuals.
HEAT_REDUCTION = 1e-3
FLOW_REDUCTION = 1e-2
EXTRA_PICARD_REDUCTION = 0.1
EXTRA_PICARD_STEPS = 2
"""Once the search has stalled, for a viscosity that lags behind the flow may be the cause"""
LARGE_FLOW_CHANGE = 0.1
"""Relative to the largest velocity: a driven flow that changes by more is solved in full."""

MOST_PERTURBATIONS = 2
PERTURBATION = 0.1
"""Relative to T's range: the push along a growing disturbance"""
WAVE_MARGIN = 1.5
"""With inertia, how much shorter than the gravity waves' own time a pseudo-time step is kept"""
VISCOUS_WAVE_DAMPING = 40
"""About (2 pi)^2: times viscosity / (inertia height^2), the damping of the longest wave"""


class Steady:
    """The scheme of a run with `time.mode: steady`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.options = problem.model.time
        self.device = problem.device
        self.diagnostics = Diagnostics(problem)
        self.adapter = Adapter(problem) if problem.adaptive else None
        self.record_types: list[type] = [SteadySearch]
        self._adaptations = self.adapter.options.cycles if self.adapter else 0

    def start(self) -> State:
        """Return the first iterate, which in a model with no heat is the answer."""
        has_only_flow = not self.problem.energy
        if self.adapter:
            temperature, guess = self.adapter.adapt_initial_mesh(use_error_estimates=has_only_flow)
        else:
            temperature = self.problem.initial_temperature()
            guess = None
        search = SteadySearch(converged=has_only_flow, adaptations_left=self._adaptations)
        return self._state(0, temperature, guess, search)

    def start_from(self, temperature: Array) -> State:
        return self._state(0, temperature, None, SteadySearch())

    def finished(self, state: State) -> bool:
        return state.records[SteadySearch].converged

    def progress(self, state: State) -> float:
        search = state.records[SteadySearch]
        if search.converged:
            return 1.0
        return abs(math.log(min(search.change, 1)) / math.log(self.options.steady_tolerance))

    def _state(
        self, step: int, temperature: Array, guess: Array | None, search: SteadySearch
    ) -> State:
        """Return the iterate with this temperature, and the flow that it drives."""
        problem = self.problem
        rhs = problem.right_hand_side(temperature, 0.0)
        if problem.model.flow.inertia and not search.converged:
            guess = self.device.zeros(problem.stokes.operator.size) if guess is None else guess
            rhs = self._with_pseudo_inertia(rhs, guess, search.transits)
        if guess is None or search.converged:
            solution = problem.solve_flow(rhs, guess)
        else:
            solution = SolutionFields(problem.stokes, rhs, self._rough_flow(rhs, guess, search))
            if problem.stokes.nonlinear:
                change = solution.nodal_velocity - problem.stokes.operator.velocity(guess)
                search = replace(search, velocity_change=change)
        if not problem.energy:
            problem.stokes.solver.release()
        records = Records(search)
        diagnostics = self.diagnostics(
            solution, problem.steady_heat(solution, temperature), records
        )
        return State(step, 0.0, temperature, solution.flow, diagnostics, records)

    def _rough_flow(self, rhs: RightHandSide, guess: Array, search: SteadySearch) -> Array:
        stokes = self.problem.stokes
        flow = stokes.linear_solve(rhs, guess, FLOW_REDUCTION)
        if stokes.boundary.moving and self._has_changed_much(flow, guess):
            # The residual is then that of the stiff rock beside what moves, and reducing it may
            # leave any flow at all in the soft rock.
            flow = stokes.linear_solve(rhs, guess)
        if stokes.nonlinear and search.transits < TRANSITS:
            for _ in range(EXTRA_PICARD_STEPS):
                flow = stokes.linear_solve(rhs, flow, EXTRA_PICARD_REDUCTION)
        return flow

    def _has_changed_much(self, flow: Array, before: Array) -> bool:
        velocity = self.problem.stokes.operator.velocity
        xp = self.device.xp
        change = self.device.largest(xp.abs(velocity(flow) - velocity(before)))
        return change > LARGE_FLOW_CHANGE * self.device.largest(xp.abs(velocity(before)))

    def _with_pseudo_inertia(
        self, rhs: RightHandSide, flow: Array, transits: float
    ) -> RightHandSide:
        """Return `rhs` for an implicit Euler step of the momentum from `flow`."""
        stokes = self.problem.stokes
        velocity = stokes.operator.velocity(flow)
        mass_coefficient = self._buoyancy_frequency(rhs) / transits
        inertia = self.problem.model.flow.inertia
        history = mass_coefficient * velocity
        return with_momentum_history(
            stokes.assembler, rhs, inertia, mass_coefficient, history, velocity
        )

    def _buoyancy_frequency(self, rhs: RightHandSide) -> float:
        """Return about the frequency of gravity waves, or much less if viscosity damps them.

        Flow and temperature take turns, so with inertia a longer step would excite those waves.
        """
        stokes = self.problem.stokes
        inertia = self.problem.model.flow.inertia
        height = self.problem.mesh.roots.height
        buoyancy = stokes.body_force.upward_part(stokes.body_force(rhs.materials))
        least, largest = self.device.extremes(buoyancy)
        frequency_squared = (largest - least) / (inertia * height)
        least_viscosity = self.device.extremes(stokes.viscosity(rhs, None).mean)[0]
        damping = VISCOUS_WAVE_DAMPING * least_viscosity / (inertia * height**2)
        # This empirical switch is 1 for free waves, and vanishes for overdamped ones.
        undamped = (frequency_squared / (frequency_squared + damping**2)) ** 2
        return WAVE_MARGIN * math.sqrt(frequency_squared) * undamped

    def advance(self, state: State) -> State:
        """Return the next iterate."""
        search = state.records[SteadySearch]
        step = state.step + 1
        with self.problem.timers.timed("heat"):
            temperature = self._pseudo_time_step(state, search.transits)
        coldest, hottest = self.device.extremes(temperature)
        span = max(hottest - coldest, LEAST_RANGE * abs(hottest)) or 1.0
        defect = self._defect(state, temperature, span)
        change = norm(self.device, defect)
        if search.adaptations_left and change <= max(ADAPT_BELOW, self.options.steady_tolerance):
            return self._adapt_mesh(step, temperature, state.flow, search)
        if change <= self.options.steady_tolerance:
            search = search.restarted(change=change, converged=True)
            return self._check_stability(self._state(step, temperature, state.flow, search), span)
        search = search.after_change(change)
        guess = state.flow
        if search.accelerating:
            history = Anderson(ANDERSON_DEPTH, search.images, search.defects, search.gram)
            image = self.device.xp.concatenate([temperature, state.flow])
            history = history.with_iterate(self.device, image, defect)
            search = replace(
                search, images=history.images, defects=history.defects, gram=history.gram
            )
            mixed = history.mix()
            guess = mixed[temperature.size :]
            temperature = mixed[: temperature.size]
        return self._state(step, temperature, guess, search)

    def _pseudo_time_step(self, state: State, transits: float) -> Array:
        """Return the temperature after an implicit Euler step in the present flow."""
        problem = self.problem
        energy = problem.energy
        assert energy is not None and state.temperature is not None
        materials = problem.material_state(state.records)
        coefficients = energy.coefficients(state.temperature, 0.0, materials, state.flow)
        form = energy.weak_form(problem.stokes.operator.velocity(state.flow), coefficients)
        mass_coefficient = state.diagnostics["vrms"] / problem.mesh.roots.height / transits
        if problem.model.flow.inertia:
            rhs = problem.right_hand_side(state.temperature, 0.0)
            mass_coefficient += self._buoyancy_frequency(rhs) / transits
        energy.set_operator(form, mass_coefficient)
        temperature = state.temperature.copy()
        load = energy.load(form, mass_coefficient * temperature, 0.0)
        energy.solve(load, temperature, HEAT_REDUCTION)
        return temperature

    def _defect(self, state: State, temperature: Array, span: float) -> Array:
        """Return the change of the iterate, weighted so that its norm is a relative mean square."""
        problem = self.problem
        weights = self.device.xp.sqrt(problem.space.node_shares)
        defect = (temperature - state.temperature) * (weights / span)
        velocity_change = state.records[SteadySearch].velocity_change
        if velocity_change is None:
            return defect
        diffusion_speed = problem.diffusivity(state) / problem.mesh.roots.height
        speed = max(state.diagnostics["vrms"], diffusion_speed)
        of_flow = velocity_change * weights[:, None] * (FLOW_WEIGHT / speed)
        return self.device.xp.concatenate([defect, of_flow.ravel()])

    def _adapt_mesh(
        self, step: int, temperature: Array, flow: Array, search: SteadySearch
    ) -> State:
        assert self.adapter is not None
        with self.problem.timers.timed("adaptation"):
            change = self.adapter.adapt(temperature, flow, 0.0, Records())
        if change is None:
            return self._state(step, temperature, flow, replace(search, adaptations_left=0))
        search = search.restarted(
            change=ADAPT_BELOW,
            accelerating=search.accelerating,
            adaptations_left=0 if change.has_settled else search.adaptations_left - 1,
        )
        return self._state(step, change.nodal_field(temperature), change.flow(flow), search)

    def _check_stability(self, state: State, span: float) -> State:
        """Push a state that would drift away in that direction; mark one that would oscillate."""
        if not checks_stability(self.problem):
            return state
        disturbance = growing_disturbance(self.problem, state)
        if disturbance is None:
            return state
        search = state.records[SteadySearch]
        rate = disturbance.rate
        if rate.imag == 0 and search.perturbations < MOST_PERTURBATIONS:
            peak = self.device.largest(self.device.xp.abs(disturbance.shape))
            temperature = state.temperature + PERTURBATION * span / peak * disturbance.shape
            search = SteadySearch(
                perturbations=search.perturbations + 1, adaptations_left=self._adaptations
            )
            return self._state(state.step, temperature, None, search)
        search = replace(search, growth_rate=rate.real, growth_frequency=rate.imag)
        return replace(state, records=Records(search))


def steady_findings(problem: Problem, state: State) -> dict[str, Any]:
    """Return what the summary says of a converged state's stability, and warn if it is unstable."""
    if not checks_stability(problem):
        return {}
    search = state.records[SteadySearch]
    notes = []
    if search.perturbations:
        notes = ["The search met a steady state that a disturbance would upset, and followed that."]
    findings = {"stable": search.growth_rate is None, "notes": notes}
    if search.growth_rate is None:
        return findings
    frequency = search.growth_frequency
    period = f", with a period of {math.tau / frequency:.3g}" if frequency else ""
    problem.warn(
        f"This steady state is unstable: a disturbance grows at a rate of {search.growth_rate:.3g}"
        f"{period}. The real flow would leave it. Run with time.mode=transient."
    )
    return findings | {"growth_rate": search.growth_rate}
