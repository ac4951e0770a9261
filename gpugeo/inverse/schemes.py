"""The forward and the adjoint pass of each kind of run: one Stokes solve, steady, and transient.

A state is one vector (nodes + unknowns,): the temperature, then the velocity and pressure. Without
heat, its temperature is not used.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.inverse.heat_adjoint import HeatAdjoint
from gpugeo.inverse.inputs import Gradient, Inputs
from gpugeo.inverse.stokes_adjoint import StokesAdjoint
from gpugeo.problem.problem import Problem
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.vectors import norm
from gpugeo.timestepping.bdf2 import Bdf2Step, extrapolate
from gpugeo.timestepping.steady import MOST_ITERATIONS, Steady
from gpugeo.timestepping.steady_search import TRANSITS

ANDERSON_DEPTH = 30
"""How many earlier iterates accelerate the adjoint of a steady state"""
INNER_REDUCTION = 1e-2
"""How far each of those iterations reduces the residual of the adjoint Stokes equations"""
STEP_COUNT_SLACK = 1e-6
"""A last step shorter than this fraction of `time.step` is rounding error, and is not taken."""
MIN_CHECKPOINT_STRIDE = 3
"""Checkpoints are pairs of states, so a shorter stride would save every state."""
BYTES_PER_VALUE = 8


class Cotangent(NamedTuple):
    """The derivatives of J by the fields of one state."""

    velocity: Array
    """dJ/du: (nodes, dim)"""
    temperature: Array
    """dJ/dT: (nodes,)"""


class Scheme(ABC):
    """A kind of run, with the parts that all kinds share."""

    saved_count = 1
    """How many states `forward` returns"""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._device = problem.device
        self._nodes = problem.space.nodes
        self._tolerance = problem.model.solver.tolerance

    @abstractmethod
    def forward(self, inputs: Inputs) -> Array:
        """Run, and return the states that `backward` needs: (saved_count, nodes + unknowns).

        The last of them is the result.
        """

    @abstractmethod
    def backward(
        self, inputs: Inputs, saved_states: Array, cotangent: Cotangent, gradient: Gradient
    ) -> None:
        """Add the derivatives of J by `inputs` to `gradient`, given those by the result."""

    def _temperature(self, state: Array) -> Array:
        return state[: self._nodes]

    def _flow(self, state: Array) -> Array:
        return state[self._nodes :]

    def _velocity(self, flow: Array) -> Array:
        return self._problem.stokes.operator.velocity(flow)

    def _initial_temperature(self, inputs: Inputs) -> Array:
        """Return a copy of the given temperature, with the model's Dirichlet values."""
        temperature = inputs.temperature.copy()
        if self._problem.energy:
            self._problem.energy.set_dirichlet_values(temperature, 0.0)
        return temperature

    def _solve_stokes(self, temperature: Array, time: float, guess: Array | None) -> Array:
        """Return the state made of `temperature` and the flow that it drives."""
        problem = self._problem
        rhs = problem.right_hand_side(temperature if problem.energy else None, time)
        flow = problem.solve_flow(rhs, guess).flow
        return self._device.xp.concatenate([temperature, flow])

    def _initial_state(self, inputs: Inputs) -> Array:
        return self._solve_stokes(self._initial_temperature(inputs), 0.0, None)

    def _stokes_adjoint(self, state: Array, time: float) -> StokesAdjoint:
        temperature = self._temperature(state) if self._problem.energy else None
        return StokesAdjoint(self._problem, temperature, time, self._flow(state))

    def _reverse_stokes(
        self, inputs: Inputs, state: Array, time: float, cotangent: Cotangent, gradient: Gradient
    ) -> Array:
        """Apply the adjoint of `_solve_stokes`, which adds to `gradient`.

        Return the whole of dJ/dT (nodes,): the cotangent's, and that through the flow.
        """
        through_flow = self._device.zeros(self._nodes)
        if norm(self._device, cotangent.velocity):
            stokes = self._stokes_adjoint(state, time)
            adjoint = stokes.solve(cotangent.velocity, self._tolerance)
            stokes.add_gradient(adjoint, inputs, gradient)
            if self._problem.energy:
                through_flow = stokes.dj_dtemperature(adjoint)
        return cotangent.temperature + through_flow

    def _reverse_initial_state(
        self, inputs: Inputs, state: Array, cotangent: Cotangent, gradient: Gradient
    ) -> None:
        """Apply the adjoint of `_initial_state`, which adds to `gradient`."""
        dj_dtemperature = self._reverse_stokes(inputs, state, 0.0, cotangent, gradient)
        if self._problem.energy:
            # The Dirichlet values replace the given ones, which therefore have no effect.
            dj_dtemperature = dj_dtemperature * self._problem.energy.is_free
        gradient.temperature += dj_dtemperature


class StokesScheme(Scheme):
    """One Stokes solve, for the given temperature."""

    def forward(self, inputs: Inputs) -> Array:
        return self._initial_state(inputs)[None]

    def backward(
        self, inputs: Inputs, saved_states: Array, cotangent: Cotangent, gradient: Gradient
    ) -> None:
        self._reverse_initial_state(inputs, saved_states[0], cotangent, gradient)


class SteadyScheme(Scheme):
    """The steady state. The given temperature is only a first guess, so its gradient is zero."""

    def forward(self, inputs: Inputs) -> Array:
        search = Steady(self._problem)
        max_iterations = self._problem.model.time.max_steps or MOST_ITERATIONS
        state = search.start_from(self._initial_temperature(inputs))
        while not search.finished(state):
            if state.step >= max_iterations:
                raise SolveError(f"The steady solve did not converge in {state.step} iterations.")
            state = search.advance(state)
        return self._device.xp.concatenate([state.temperature, state.flow])[None]

    def backward(
        self, inputs: Inputs, saved_states: Array, cotangent: Cotangent, gradient: Gradient
    ) -> None:
        """Solve the coupled adjoint equations by the transpose of the forward iteration.

        Each iteration solves roughly for the adjoint flow, and takes a pseudo-time step of the
        adjoint temperature. Anderson acceleration combines the iterates.
        """
        device = self._device
        tolerance = self._problem.model.time.steady_tolerance
        state = saved_states[0]
        temperature = self._temperature(state)
        velocity = self._velocity(self._flow(state))
        mass_coefficient = self._inverse_pseudo_time_step(velocity)
        stokes = self._stokes_adjoint(state, 0.0)
        heat = HeatAdjoint(self._problem, velocity, mass_coefficient)

        adjoint_state = device.zeros(len(state))
        anderson = Anderson(ANDERSON_DEPTH)
        for _ in range(MOST_ITERATIONS):
            adjoint_temperature = self._temperature(adjoint_state)
            dj_du = cotangent.velocity + heat.dj_du(adjoint_temperature, temperature)
            adjoint_flow = stokes.solve(dj_du, INNER_REDUCTION, guess=self._flow(adjoint_state))
            # At convergence the last term cancels the mass term in the operator.
            heat_rhs = (
                cotangent.temperature
                + stokes.dj_dtemperature(adjoint_flow)
                + mass_coefficient * heat.dj_dhistory(adjoint_temperature)
            )
            change = heat.correction(heat.residual(heat_rhs, adjoint_temperature))
            if norm(device, change) <= tolerance * norm(device, adjoint_temperature):
                stokes.add_gradient(adjoint_flow, inputs, gradient)
                return
            updated = device.xp.concatenate([adjoint_temperature + change, adjoint_flow])
            anderson = anderson.with_iterate(device, updated, change)
            adjoint_state = anderson.mix()
        raise SolveError("The adjoint of the steady state did not converge. It may be unstable.")

    def _inverse_pseudo_time_step(self, velocity: Array) -> float:
        """Return 1 / dt, for a step in which the flow crosses the domain `TRANSITS` times."""
        space = self._problem.space
        rms_speed = math.sqrt(space.mean((space.values(velocity) ** 2).sum(axis=0)))
        return rms_speed / self._problem.mesh.roots.height / TRANSITS


class _StepTerms(NamedTuple):
    """What a time step takes from the one or two states before it."""

    bdf2: Bdf2Step
    history: Array
    """The part of -dT/dt that those states give: (nodes,)"""
    extrapolated_flow: Array
    """The flow that advects the heat: (unknowns,)"""


class TransientScheme(Scheme):
    """BDF2 steps of a fixed length, in which an extrapolated flow advects the heat, as in a run.

    State n is that after n steps. The adjoint pass needs all of them, in reverse order. If they do
    not fit in `memory` bytes, it recomputes them from checkpoints about sqrt(2 steps) apart, which
    makes the checkpoints as many as the states between two of them. BDF2 restarts from two
    consecutive states, so each checkpoint is such a pair.
    """

    def __init__(self, problem: Problem, memory: float) -> None:
        super().__init__(problem)
        time = problem.model.time
        assert time.step is not None
        steps = math.inf if time.max_steps is None else time.max_steps
        if time.end is not None:
            steps = min(steps, math.ceil(time.end / time.step - STEP_COUNT_SLACK))
        self._steps = int(steps)
        all_states = range(self._steps + 1)
        self._times = [min(n * time.step, time.end or math.inf) for n in all_states]

        state_bytes = BYTES_PER_VALUE * (self._nodes + problem.stokes.operator.size)
        if len(all_states) * state_bytes <= memory:
            stride = 1
        else:
            stride = max(math.isqrt(2 * self._steps), MIN_CHECKPOINT_STRIDE)
        self._saved_steps = [
            n for n in all_states if n % stride == 0 or (n + 1) % stride == 0 or n == self._steps
        ]
        self.saved_count = len(self._saved_steps)

    def forward(self, inputs: Inputs) -> Array:
        saved_steps = set(self._saved_steps)
        states = {0: self._initial_state(inputs)}
        for n in range(1, self._steps + 1):
            states[n] = self._take_step(states, n)
            if n - 2 not in saved_steps:
                states.pop(n - 2, None)
        return self._device.xp.stack([states[n] for n in self._saved_steps])

    def backward(
        self, inputs: Inputs, saved_states: Array, cotangent: Cotangent, gradient: Gradient
    ) -> None:
        states = dict(zip(self._saved_steps, saved_states, strict=True))
        # The cotangent of a state is complete once the two steps that read it have been reversed.
        cotangents = {self._steps: cotangent}
        for n in range(self._steps, 0, -1):
            self._recompute_states_before(states, n)
            state = states.pop(n)
            dj_dtemperature = self._reverse_stokes(
                inputs, state, self._times[n], cotangents.pop(n), gradient
            )
            terms = self._step_terms(states, n)
            velocity = self._velocity(terms.extrapolated_flow)
            heat = HeatAdjoint(self._problem, velocity, terms.bdf2.mass_coefficient)
            adjoint = heat.solve(dj_dtemperature, self._tolerance)
            dj_du = heat.dj_du(adjoint, self._temperature(state))
            dj_dhistory = heat.dj_dhistory(adjoint)

            # The extrapolated flow and the history are linear in the earlier states. So the
            # weight of one state is their value when that state is 1 and the other is 0.
            for earlier in _earlier_steps(n):
                last = float(earlier == n - 1)
                second_last = float(earlier == n - 2)
                flow_weight = last + terms.bdf2.ratio * (last - second_last)
                history_weight = terms.bdf2.history([last, second_last])
                so_far = cotangents.get(earlier, Cotangent(0.0, 0.0))
                cotangents[earlier] = Cotangent(
                    velocity=so_far.velocity + flow_weight * dj_du,
                    temperature=so_far.temperature + history_weight * dj_dhistory,
                )
        self._reverse_initial_state(inputs, states[0], cotangents[0], gradient)

    def _step_terms(self, states: Mapping[int, Array], n: int) -> _StepTerms:
        """Return the terms of the step that leads to state n."""
        earlier = _earlier_steps(n)
        times = [self._times[k] for k in earlier]
        bdf2 = Bdf2Step.after(times, self._times[n])
        history = bdf2.history([self._temperature(states[k]) for k in earlier])
        flow = extrapolate(times, [self._flow(states[k]) for k in earlier], bdf2.time)
        return _StepTerms(bdf2, history, flow)

    def _take_step(self, states: Mapping[int, Array], n: int) -> Array:
        """Return state n: solve for its temperature, and then for its flow."""
        energy = self._problem.energy
        assert energy is not None
        terms = self._step_terms(states, n)
        time = terms.bdf2.time
        coefficients = energy.coefficients(None, time, self._problem.initial_materials.state)
        form = energy.weak_form(self._velocity(terms.extrapolated_flow), coefficients)
        energy.set_operator(form, terms.bdf2.mass_coefficient)
        temperature = self._temperature(states[n - 1]).copy()
        energy.set_dirichlet_values(temperature, time)
        energy.solve(energy.load(form, terms.history, time), temperature, self._tolerance)
        return self._solve_stokes(temperature, time, terms.extrapolated_flow)

    def _recompute_states_before(self, states: dict[int, Array], n: int) -> None:
        """If a state that step n reads is missing, fill `states` from the last checkpoint on."""
        if all(k in states for k in _earlier_steps(n)):
            return
        restart = max(k for k in states if k < n - 1 and (k == 0 or k - 1 in states))
        for k in range(restart + 1, n):
            if k not in states:
                states[k] = self._take_step(states, k)


def _earlier_steps(n: int) -> list[int]:
    """Return the numbers of the states that the step to state n reads, the newest first."""
    return [k for k in (n - 1, n - 2) if k >= 0]


def choose_scheme(problem: Problem, memory: float) -> Scheme:
    """Return the scheme for the problem's model. A transient one may save `memory` bytes."""
    model = problem.model
    if model.heat and model.time.mode == "steady":
        return SteadyScheme(problem)
    if model.heat and model.time.max_steps != 0:
        return TransientScheme(problem, memory)
    return StokesScheme(problem)
