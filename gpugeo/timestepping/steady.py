"""The steady state, solved for: long pseudo-time steps, then Anderson acceleration.

The pseudo-time steps follow the physics away from conduction and towards the state that a
transient run would reach. Acceleration converges on any nearby steady state, stable or not, so
it starts late, and its answer is checked for stability.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from gpugeo.adaptivity.adapter import Adapter
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.postprocess.diagnostics import Diagnostics
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.vectors import norm
from gpugeo.timestepping.stability import checks_stability, growing_disturbance

TRANSITS = 3.0
"""A pseudo-time step, in the time that the flow takes to cross the domain's height"""
ACCELERATE_BELOW = 1e-2
ADAPT_BELOW = 3e-4
"""The mesh follows once the change is this small: the state then has its final look."""
DEPTH = 12
FLOW_WEIGHT = 0.1
"""Of the velocity's defect beside the temperature's, where viscosity depends on strain rate"""
PATIENCE = 12
"""Iterations with no new least change, before the pseudo-time step is halved"""
MOST_KICKS = 2
SWING = 1.5
"""With inertia, how much shorter than the waves' own time a pseudo-time step is kept"""


@dataclass(frozen=True)
class Search:
    """How the search stands; a state's memory holds these fields."""

    change: float = 1.0
    """Of T in the last pseudo-time step: root mean square over range"""
    least: float = math.inf
    idle: int = 0
    transits: float = TRANSITS
    accelerating: bool = False
    images: tuple[Array, ...] = ()
    defects: tuple[Array, ...] = ()
    gram: tuple[tuple[float, ...], ...] = ()
    lag: Array | None = None
    """What the last Picard iteration changed in the velocity"""
    kicks: int = 0
    adaptations: int = 0
    """How many more the mesh may have"""
    converged: bool = False
    growth_rate: float | None = None
    growth_frequency: float | None = None

    def afresh(self, **changes: Any) -> "Search":
        """With its history forgotten."""
        return replace(
            Search(transits=self.transits, kicks=self.kicks, adaptations=self.adaptations),
            **changes,
        )


class Steady:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.options, self.device = problem, problem.model.time, problem.device
        self.diagnostics = Diagnostics(problem)
        self.adapter = Adapter(problem) if problem.adaptive else None

    def start(self) -> State:
        flow_alone, guess = not self.problem.heat, None
        if self.adapter:
            temperature, guess = self.adapter.first_state(estimate=flow_alone)
        else:
            temperature = self.problem.initial_temperature()
        adaptations = self.adapter.options.cycles if self.adapter else 0
        return self._state(
            0, temperature, guess, Search(converged=flow_alone, adaptations=adaptations)
        )

    def starting_from(self, temperature: Array) -> State:
        return self._state(0, temperature, None, Search())

    def finished(self, state: State) -> bool:
        return Search(**state.memory).converged

    def progress(self, state: State) -> float:
        tolerance = self.options.steady_tolerance
        search = Search(**state.memory)
        return (
            1.0 if search.converged else abs(math.log(min(search.change, 1)) / math.log(tolerance))
        )

    def _state(self, step: int, temperature: Array, guess: Array | None, search: Search) -> State:
        """On the way, a flow need only be as good as the temperature that drives it."""
        loading, velocity = (
            self.problem.loading(temperature, 0.0),
            self.problem.flow.operator.velocity,
        )
        if self.problem.model.flow.inertia and not search.converged:
            guess = self.device.zeros(self.problem.flow.operator.size) if guess is None else guess
            storage = self._swinging(loading) / search.transits
            loading = self.problem.flow.in_step(
                loading, storage, storage * velocity(guess), velocity(guess)
            )
        if guess is None or search.converged:
            flow = self.problem.flow.solve(loading, guess)
        else:
            flow = self.problem.flow.improve(loading, guess, reduction=1e-2)
            if self.problem.flow.nonlinear:
                # A viscosity that lags behind the flow can be what stalled the search.
                for _ in range(2 if search.transits < TRANSITS else 0):
                    flow = self.problem.flow.improve(loading, flow, reduction=0.1)
                search = replace(search, lag=velocity(flow) - velocity(guess))
        if not self.problem.heat:
            self.problem.flow.solver.release()
        heat, response = self.problem.heat, SolutionFields(self.problem.flow, loading, flow)
        medium = self.problem.heated(self.problem.medium(temperature, 0.0), response)
        inflow = heat and heat.steady_inflow(velocity(flow), temperature, 0.0, medium)
        row = self.diagnostics(response, temperature, inflow, medium, {})
        return State(step, 0.0, temperature, flow, row, dict(vars(search)))

    def advance(self, state: State) -> State:
        search, step = Search(**state.memory), state.step + 1
        with self.problem.timers.timed("heat"):
            temperature = self._pseudo_step(state, search.transits)
        coldest, hottest = self.device.extremes(temperature)
        span = max(hottest - coldest, 1e-6 * abs(hottest)) or 1.0
        weights = self.device.xp.sqrt(self.problem.space.node_shares)
        defect = (temperature - state.temperature) * (weights / span)
        if search.lag is not None:
            speed = max(state.diagnostics["vrms"], self._diffusion_speed(state))
            lag = search.lag * weights[:, None] * (FLOW_WEIGHT / speed)
            defect = self.device.xp.concatenate([defect, lag.ravel()])
        change = norm(self.device, defect)
        if search.adaptations and change <= max(ADAPT_BELOW, self.options.steady_tolerance):
            return self._adapted(step, temperature, state.flow, search)
        if change <= self.options.steady_tolerance:
            search = search.afresh(change=change, converged=True)
            return self._checked(self._state(step, temperature, state.flow, search), span)

        guess, search = state.flow, _steered(search, change)
        if search.accelerating:
            history = Anderson(DEPTH, search.images, search.defects, search.gram)
            image = self.device.xp.concatenate([temperature, state.flow])
            history = history.including(self.device, image, defect)
            search = replace(
                search, images=history.images, defects=history.defects, gram=history.gram
            )
            mixed = history.mix()
            temperature, guess = mixed[: temperature.size], mixed[temperature.size :]
        return self._state(step, temperature, guess, search)

    def _adapted(self, step: int, temperature: Array, flow: Array, search: Search) -> State:
        assert self.adapter is not None
        with self.problem.timers.timed("adaptation"):
            move = self.adapter.adapt(temperature, flow, 0.0)
        if not move:
            return self._state(step, temperature, flow, replace(search, adaptations=0))
        left = 0 if move.settled else search.adaptations - 1
        search = search.afresh(
            change=ADAPT_BELOW, accelerating=search.accelerating, adaptations=left
        )
        return self._state(step, move.temperature(temperature), move.flow(flow), search)

    def _swinging(self, loading: RightHandSide) -> float:
        """About the frequency of gravity waves, unless viscosity damps them.

        Flow and temperature take turns, so with inertia a longer step would excite them.
        """
        flow, height = self.problem.flow, self.problem.mesh.roots.height
        force = flow.force(loading.temperature, 0.0, loading.matter)
        least, most = self.device.extremes(sum(force[a] * up for a, up in flow.force.up.items()))
        squared = (most - least) / (flow.config.inertia * height)
        viscous = (
            40
            * self.device.extremes(flow.viscosity(loading, None))[0]
            / (flow.config.inertia * height**2)
        )
        return SWING * math.sqrt(squared) * (squared / (squared + viscous**2)) ** 2

    def _diffusion_speed(self, state: State) -> float:
        return (
            self.problem.medium(state.temperature, 0.0).diffusivity / self.problem.mesh.roots.height
        )

    def _pseudo_step(self, state: State, transits: float) -> Array:
        """An implicit Euler step in the present flow."""
        heat = self.problem.heat
        assert heat is not None and state.temperature is not None
        advection = heat.advection(
            self.problem.flow.operator.velocity(state.flow), self.problem.steady_medium(state)
        )
        storage = state.diagnostics["vrms"] / self.problem.mesh.roots.height / transits
        if self.problem.model.flow.inertia:
            storage += self._swinging(self.problem.flow.loading(state.temperature, 0.0)) / transits
        heat.prepare(advection, storage)
        temperature = state.temperature.copy()
        heat.solve(heat.load(advection, storage * temperature, 0.0), temperature, 1e-3)
        return temperature

    def _checked(self, state: State, span: float) -> State:
        """A state that would drift away is pushed that way; one that would oscillate is marked."""
        disturbance = checks_stability(self.problem) and growing_disturbance(self.problem, state)
        if not disturbance:
            return state
        search, rate = Search(**state.memory), disturbance.rate
        if rate.imag == 0 and search.kicks < MOST_KICKS:
            peak = self.device.largest(self.device.xp.abs(disturbance.shape))
            temperature = state.temperature + 0.1 * span / peak * disturbance.shape
            adaptations = self.adapter.options.cycles if self.adapter else 0
            search = Search(kicks=search.kicks + 1, adaptations=adaptations)
            return self._state(state.step, temperature, None, search)
        search = replace(search, growth_rate=rate.real, growth_frequency=rate.imag)
        return replace(state, memory=dict(vars(search)))


def _steered(search: Search, change: float) -> Search:
    """Start accelerating once the change is small and falling; back off if it stops falling."""
    falling = change < search.change < 1
    idle = (
        0 if change < 0.9 * search.least or not (falling or search.least < 1) else search.idle + 1
    )
    least = min(search.least, change) if falling else search.least
    if idle > PATIENCE * (2 if search.accelerating else 1):
        return search.afresh(change=change, transits=max(search.transits / 2, 0.1))
    accelerating = search.accelerating or (
        falling and change < ACCELERATE_BELOW * min(search.transits, 1)
    )
    if search.accelerating and change > max(10 * least, ACCELERATE_BELOW):
        return search.afresh(change=change, least=least, idle=idle)
    return replace(search, change=change, least=least, idle=idle, accelerating=accelerating)


def steady_findings(problem: Problem, state: State) -> dict[str, Any]:
    """What the summary says of a converged state's stability; the problem gets any warning."""
    search = Search(**state.memory)
    if not checks_stability(problem):
        return {}
    notes = ["The search met a steady state that a disturbance would upset, and followed that."]
    findings = {"stable": search.growth_rate is None, "notes": notes if search.kicks else []}
    if search.growth_rate is None:
        return findings
    cycle = search.growth_frequency
    period = f", with a period of {math.tau / cycle:.3g}" if cycle else ""
    problem.warn(
        f"This steady state is unstable: a disturbance grows at a rate of {search.growth_rate:.3g}"
        f"{period}. The real flow would leave it. Run with time.mode=transient."
    )
    return findings | {"growth_rate": search.growth_rate}
