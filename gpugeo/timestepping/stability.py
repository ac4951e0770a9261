"""Whether a steady state is stable: the rightmost eigenvalue of the linearised equations.

A disturbance x of the temperature obeys M dx/dt = J x, where J x = -L x - du . grad T, L is
advection and diffusion, and du is the flow that x drives. Davidson's method grows a subspace by
(L + s M)^-1 times the residual of its rightmost Ritz pair, for one Stokes solve a vector.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.solvers.vectors import dot, norm

USUAL_VECTORS, MOST_VECTORS = 18, 45
"""The search goes past the first only while a growing disturbance looks credible."""
CREDIBLE, SETTLED, CERTAIN = 0.15, 0.03, 0.003
"""Relative errors of a Ritz vector"""
NUDGE = 1e-6
"""The relative size of finite differences"""


@dataclass(frozen=True)
class Disturbance:
    """A disturbance that goes as exp(rate t)."""

    rate: complex
    shape: Array
    """(nodes,), the real part"""


class LinearFlow:
    """The change of flow that a small change of temperature drives."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.flow, self.space, self.device = problem.flow, problem.space, problem.device
        flow = self.flow
        self._solution, self._loading = state.flow, flow.loading(state.temperature, state.time)
        self._viscosity = flow.viscosity(self._loading, state.flow)
        self._force = flow.force(self._loading.temperature, state.time, self._loading.matter)
        self._scale = self.device.largest(self.device.xp.abs(state.temperature)) or 1.0
        gradient = self.space.gradients(flow.operator.velocity(state.flow))
        self._strain = (gradient + gradient.transpose(1, 0, 2, 3)) / 2
        for axis in range(len(gradient)) if flow.reference.slope is not None else ():
            self._strain[axis, axis] -= sum(gradient[a, a] for a in range(len(gradient))) / 3
        flow.set_viscosity(self._loading, self._viscosity, state.flow)
        self._tangent = None
        if flow.nonlinear:
            deformation = flow.deformation(self._loading, state.flow, tensor=True)
            self._tangent = flow.tangent
            self._tangent.update(
                flow.law(self._loading), deformation, self._viscosity, damping=self._loading.damping
            )

    def __call__(self, disturbance: Array) -> tuple[Array, float, RightHandSide]:
        """For (nodes,): velocities and pressures, and a small multiple of it with its loading."""
        flow, space, device = self.flow, self.space, self.device
        step = NUDGE * self._scale / device.largest(device.xp.abs(disturbance))
        warmer = self._loading.temperature + step * space.values(disturbance)
        loading = replace(self._loading, temperature=warmer)
        stress = 2 * (flow.viscosity(loading, self._solution) - self._viscosity) * self._strain
        load = device.zeros(flow.operator.size)
        force = flow.force(warmer, loading.time, loading.matter) - self._force
        flow.operator.velocity(load)[...] = space.integrate(force, -stress) / step
        flow.solver.null_space.balance(load, strict=False)
        return flow.solver.solve_homogeneous(load, 1e-4, self._tangent), step, loading


class LinearHeat:
    """M, J and the preconditioner, on nodal vectors that vanish where temperature is held."""

    def __init__(self, problem: Problem, state: State) -> None:
        assert problem.heat is not None
        self.heat, self.space = problem.heat, problem.space
        self._counted = self.space.halo.owned_part(self.heat.free * 1.0)
        self._flow = LinearFlow(problem, state)
        self._problem, self._state = problem, state
        medium = problem.steady_medium(state)
        self._advection = self.heat.advection(problem.flow.operator.velocity(state.flow), medium)
        self._gradient = self.space.gradients(state.temperature)
        height = problem.mesh.roots.height
        self.shift = (10 * medium.diffusivity / height + state.diagnostics["vrms"]) / height
        self.heat.prepare(self._advection, self.shift)

    def mass(self, vector: Array) -> Array:
        return self.heat.tested(self._advection, self.space.values(vector)) * self._counted

    def jacobian(self, vector: Array) -> Array:
        problem, state, (change, step, loading) = self._problem, self._state, self._flow(vector)
        velocity = self.space.values(problem.flow.operator.velocity(change))
        carried = (velocity * self._gradient).sum(axis=0)
        if problem.heated_by_flow:
            response = SolutionFields(problem.flow, loading, state.flow + step * change)
            before = self._advection.medium
            after = problem.heated(problem.medium(state.temperature, state.time), response)
            gain = after.production - before.production
            gain -= (after.cooling - before.cooling) * loading.temperature
            carried -= gain / (step * before.capacity)
        image = self.heat.tested(self._advection, self.shift * self.space.values(vector) - carried)
        self.heat.solver.operator.add(vector, image, -1.0)
        return image * self._counted

    def precondition(self, load: Array) -> Array:
        vector = self.space.device.zeros(self.space.nodes)
        self.heat.solve(load, vector, 1e-2)
        return vector


class Subspace:
    """Orthonormal vectors V, with M V, J V and their projections on V."""

    def __init__(self, equations: LinearHeat) -> None:
        self.equations, self.space = equations, equations.space
        self.vectors: list[Array] = []
        self._images: tuple[list[Array], list[Array]] = [], []
        self._projected = np.zeros((2, MOST_VECTORS, MOST_VECTORS))

    def inner(self, left: Array, right: Array) -> float:
        return dot(self.space.device, left, right * self.space.node_shares)

    def extend(self, vector: Array) -> bool:
        """False if the vector adds nothing."""
        device, k, before = self.space.device, len(self.vectors), self.inner(vector, vector)
        for older in self.vectors * 2:
            vector = vector - self.inner(older, vector) * older
        if not (squared := self.inner(vector, vector)) > 1e-20 * before:
            return False
        self.vectors.append(vector := vector / math.sqrt(squared))
        operators = self.equations.mass, self.equations.jacobian
        for matrix, images, operator in zip(self._projected, self._images, operators, strict=True):
            images.append(operator(vector))
            matrix[: k + 1, k] = [dot(device, row, images[k]) for row in self.vectors]
            matrix[k, :k] = [dot(device, vector, image) for image in images[:k]]
        return True

    def ritz_pairs(self) -> list[tuple[complex, np.ndarray]]:
        """Rates and weights, the rightmost first; one of each conjugate pair."""
        count = len(self.vectors)
        rates, weights = np.linalg.eig(np.linalg.solve(*self._projected[:, :count, :count]))
        order = [k for k in np.argsort(-rates.real) if rates[k].imag >= 0]
        return [(complex(rates[k]), weights[:, k]) for k in order]

    def correction(self, rate: complex, weights: np.ndarray) -> tuple[Array, float]:
        """The preconditioned residual's real or imaginary part, and the size of both."""
        masses, jacobians = self._images
        parts = [
            _combine(jacobians, part(weights)) - _combine(masses, part(rate * weights))
            for part in (np.real, np.imag)
        ]
        sizes = [norm(self.space.device, part) for part in parts]
        step = self.equations.precondition(parts[sizes.index(max(sizes))])
        return step, math.sqrt(self.inner(step, step)) * math.hypot(*sizes) / (max(sizes) or 1)


def _combine(vectors: list[Array], weights: np.ndarray) -> Array:
    return sum(weight * vector for weight, vector in zip(weights.tolist(), vectors, strict=True))


def checks_stability(problem: Problem) -> bool:
    """With inertia the velocity has disturbances of its own, which this search cannot see."""
    model = problem.model
    return bool(model.heat and model.time.check_stability and not model.flow.inertia)


def growing_disturbance(problem: Problem, state: State) -> Disturbance | None:
    """The fastest growing disturbance that a short search finds. None is evidence, not proof."""
    equations = LinearHeat(problem, state)
    subspace, credible = Subspace(equations), None
    settled: list[complex] = []
    fresh = problem.space.noise()
    for _ in range(2):
        fresh = equations.precondition(equations.mass(fresh))
    while len(subspace.vectors) < (MOST_VECTORS if credible else USUAL_VECTORS):
        if not subspace.extend(fresh):
            break
        pairs = subspace.ritz_pairs()
        # A decaying mode that is already known must not keep the search from the others.
        unknown = (
            p for p in pairs if p[0].real > 0 or all(abs(p[0] - s) > 0.2 * abs(s) for s in settled)
        )
        rate, weights = next(unknown, pairs[0])
        fresh, error = subspace.correction(rate, weights)
        growing = rate.real > 1e-4 * equations.shift
        credible = None
        if growing and error < CREDIBLE:
            credible = Disturbance(rate, _combine(subspace.vectors, weights.real))
            if error < CERTAIN:
                break
        elif not growing and error < SETTLED:
            settled.append(rate)
    return credible
