"""Three kinds of run, each with a way forward and a way back.

`forward` returns kept states, (count, nodes + unknowns) with the temperature first, of which the
last is the answer. `backward` takes them, with dJ/du (nodes, dim) and dJ/dT (nodes,) of the answer.
"""

import math

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.inverse.flow_adjoint import FlowAdjoint
from gpugeo.inverse.heat_adjoint import HeatAdjoint
from gpugeo.inverse.tuning import Inputs
from gpugeo.problem.problem import Problem
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.vectors import norm
from gpugeo.timestepping.bdf2 import Bdf2Step, extrapolate
from gpugeo.timestepping.steady import MOST_ITERATIONS, Steady
from gpugeo.timestepping.steady_search import TRANSITS


class OneFlow:
    """The Stokes solve, for the temperature as it is given."""

    kept = 1

    def __init__(self, problem: Problem) -> None:
        self.problem, self.device, self.nodes = problem, problem.device, problem.space.nodes
        self.velocity, self.tolerance = (
            problem.stokes.operator.velocity,
            problem.model.solver.tolerance,
        )

    def _state(self, temperature: Array, time: float, guess: Array | None) -> Array:
        problem = self.problem
        rhs = problem.right_hand_side(temperature if problem.energy else None, time)
        solved = problem.solve_flow(rhs, guess).flow
        return self.device.xp.concatenate([temperature, solved])

    def _start(self, inputs: Inputs) -> Array:
        temperature = inputs.temperature.copy()
        if self.problem.energy:
            self.problem.energy.set_dirichlet_values(temperature, 0.0)
        return temperature

    def _about(self, state: Array, time: float) -> FlowAdjoint:
        temperature = state[: self.nodes] if self.problem.energy else None
        return FlowAdjoint(self.problem, temperature, time, state[self.nodes :])

    def _through_flow(
        self, state: Array, time: float, to_velocity: Array, inputs: Inputs, gradient: Inputs
    ) -> Array:
        """Adds to the gradient, and returns what the flow adds to dJ/dT."""
        if not norm(self.device, to_velocity):
            return self.device.zeros(self.nodes)
        about = self._about(state, time)
        about.add_gradient(adjoint := about.solve(to_velocity, self.tolerance), inputs, gradient)
        return (
            about.to_temperature(adjoint) if self.problem.energy else self.device.zeros(self.nodes)
        )

    def forward(self, inputs: Inputs) -> Array:
        return self._state(self._start(inputs), 0.0, None)[None]

    def backward(
        self,
        inputs: Inputs,
        kept: Array,
        to_velocity: Array,
        to_temperature: Array,
        gradient: Inputs,
    ) -> None:
        to_temperature = to_temperature + self._through_flow(
            kept[0], 0.0, to_velocity, inputs, gradient
        )
        gradient.temperature += to_temperature * (
            self.problem.energy.is_free if self.problem.energy else 1
        )


class SteadyState(OneFlow):
    """The given temperature only starts the search, so nothing depends on it."""

    def forward(self, inputs: Inputs) -> Array:
        search = Steady(self.problem)
        state = search.start_from(self._start(inputs))
        while not search.finished(state):
            if state.step >= (self.problem.model.time.max_steps or MOST_ITERATIONS):
                raise SolveError(f"The steady solve did not converge in {state.step} iterations.")
            state = search.advance(state)
        return self.device.xp.concatenate([state.temperature, state.flow])[None]

    def backward(
        self,
        inputs: Inputs,
        kept: Array,
        to_velocity: Array,
        to_temperature: Array,
        gradient: Inputs,
    ) -> None:
        """The forward search transposed: rough pseudo-time steps, under Anderson acceleration."""
        problem, device, space = self.problem, self.device, self.problem.space
        temperature, velocity = kept[0, : self.nodes], self.velocity(kept[0, self.nodes :])
        speed = math.sqrt(space.mean((space.values(velocity) ** 2).sum(axis=0)))
        storage = speed / problem.mesh.roots.height / TRANSITS
        about, heat = self._about(kept[0], 0.0), HeatAdjoint(problem, velocity, storage)
        both, history = device.zeros(kept.shape[1]), Anderson(30)
        for _ in range(MOST_ITERATIONS):
            warm, flow = both[: self.nodes], both[self.nodes :]
            moved = about.solve(to_velocity + heat.to_velocity(warm, temperature), 1e-2, flow)
            load = to_temperature + about.to_temperature(moved) + storage * heat.to_history(warm)
            step = heat.correction(heat.residual(load, warm))
            image = device.xp.concatenate([warm + step, moved])
            if norm(device, step) <= problem.model.time.steady_tolerance * norm(device, warm):
                return about.add_gradient(moved, inputs, gradient)
            both = (history := history.including(device, image, step)).mix()
        raise SolveError("The adjoint of the steady state did not converge. It may be unstable.")


class Stepping(OneFlow):
    """BDF2 in an extrapolated flow, as in a run, with equal steps.

    If all states do not fit in `memory` bytes, pairs of them are kept at about the square root of
    the count apart, and those between are computed again on the way back.
    """

    def __init__(self, problem: Problem, memory: float) -> None:
        super().__init__(problem)
        time = problem.model.time
        assert time.step is not None
        whole = math.inf if time.end is None else math.ceil(time.end / time.step - 1e-6)
        self.steps = int(min(whole, math.inf if time.max_steps is None else time.max_steps))
        self._times = [min(n * time.step, time.end or math.inf) for n in range(self.steps + 1)]
        fits = 8 * (self.steps + 1) * (self.nodes + problem.stokes.operator.size) <= memory
        stride = 1 if fits else max(math.isqrt(2 * self.steps), 3)
        self._kept = [n for n in range(self.steps + 1) if -n % stride < 2 or n == self.steps]
        self.kept = len(self._kept)

    def _stage(self, states: dict[int, Array], n: int) -> tuple[Bdf2Step, Array, Array]:
        """The step to state n, its history of T, and its extrapolated flow."""
        earlier = [k for k in (n - 1, n - 2) if k >= 0]
        times, time = [self._times[k] for k in earlier], self._times[n]
        stage = Bdf2Step.after(times, time)
        history = stage.history([states[k][: self.nodes] for k in earlier])
        return stage, history, extrapolate(times, [states[k][self.nodes :] for k in earlier], time)

    def _stepped(self, states: dict[int, Array], n: int) -> Array:
        heat, (stage, history, ahead) = self.problem.energy, self._stage(states, n)
        assert heat is not None
        advection = heat.weak_form(
            self.velocity(ahead),
            heat.coefficients(None, stage.time, self.problem.initial_materials.state),
        )
        heat.set_operator(advection, stage.mass_coefficient)
        heat.set_dirichlet_values(temperature := states[n - 1][: self.nodes].copy(), stage.time)
        heat.solve(heat.load(advection, history, stage.time), temperature, self.tolerance)
        return self._state(temperature, stage.time, ahead)

    def forward(self, inputs: Inputs) -> Array:
        states, kept = {0: self._state(self._start(inputs), 0.0, None)}, set(self._kept)
        for n in range(1, self.steps + 1):
            states[n] = self._stepped(states, n)
            if n - 2 not in kept:
                states.pop(n - 2, None)
        return self.device.xp.stack([states[n] for n in self._kept])

    def backward(
        self,
        inputs: Inputs,
        kept: Array,
        to_velocity: Array,
        to_temperature: Array,
        gradient: Inputs,
    ) -> None:
        states = dict(zip(self._kept, kept, strict=True))
        owed = {self.steps: (to_velocity, to_temperature)}
        for n in range(self.steps, -1, -1):
            if any(k not in states for k in range(max(n - 2, 0), n)):
                first = max(k for k in states if k < n - 1 and (k - 1 in states or not k))
                for k in (k for k in range(first + 1, n) if k not in states):
                    states[k] = self._stepped(states, k)
            to_velocity, to_temperature = owed.pop(n)
            if not n:
                return super().backward(
                    inputs, states[0][None], to_velocity, to_temperature, gradient
                )
            state = states.pop(n)
            to_temperature = to_temperature + self._through_flow(
                state, self._times[n], to_velocity, inputs, gradient
            )
            stage, _, ahead = self._stage(states, n)
            heat = HeatAdjoint(self.problem, self.velocity(ahead), stage.mass_coefficient)
            adjoint = heat.solve(to_temperature, self.tolerance)
            to_ahead, to_history = (
                heat.to_velocity(adjoint, state[: self.nodes]),
                heat.to_history(adjoint),
            )
            # Both are linear in the two earlier states, with these weights.
            for k, unit in ((n - 1, (1.0, 0.0)), (n - 2, (0.0, 1.0)))[: min(n, 2)]:
                flow, warmth = owed.get(k, (0.0, 0.0))
                share = unit[0] + stage.ratio * (unit[0] - unit[1])
                owed[k] = flow + share * to_ahead, warmth + stage.history(unit) * to_history
        return None
