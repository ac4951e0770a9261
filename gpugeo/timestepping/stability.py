"""Whether a steady state is stable: the rightmost eigenvalue of M dx/dt = J x.

Davidson's method grows a subspace by the preconditioned residual of its rightmost Ritz pair, at the
cost of one Stokes solve a vector. `linearised.py` defines M and J.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.solvers.vectors import dot, norm
from gpugeo.timestepping.linearised import LinearisedConvection

USUAL_VECTORS = 18
MOST_VECTORS = 45
"""The search goes past the usual count only while a growing disturbance looks credible."""

GROWING_MODE_TOLERANCE = 0.15
"""The relative error of a Ritz vector under which it counts as a disturbance that grows"""
DECAYING_MODE_TOLERANCE = 0.03
"""The relative error under which a decaying mode needs no more work"""
STOP_TOLERANCE = 0.003
"""The relative error under which a growing disturbance ends the search"""

SMOOTHING_STEPS = 2
"""The first vector is noise after this many implicit steps, which leave its long waves."""
SAME_RATE = 0.2
"""Two rates that differ by a smaller share are those of one mode."""
LEAST_GROWTH = 1e-4
"""Relative to the steady state's typical rate: a slower growth is neutral."""
LINEARLY_DEPENDENT = 1e-20
"""A vector adds nothing if orthogonalisation leaves less of its squared norm than this."""


@dataclass(frozen=True)
class Disturbance:
    """A disturbance of the temperature that goes as exp(rate t)."""

    rate: complex
    shape: Array
    """(nodes,): its real part"""


@dataclass(frozen=True)
class RitzPair:
    """An approximate eigenvalue, and its eigenvector as weights on the subspace's vectors."""

    rate: complex
    weights: np.ndarray


class Subspace:
    """Orthonormal vectors V, with M V and J V, and the projections of those on V."""

    def __init__(self, equations: LinearisedConvection) -> None:
        self._equations = equations
        self._space = equations.space
        self.vectors: list[Array] = []
        self._mass_images: list[Array] = []
        self._jacobian_images: list[Array] = []
        self._projected_mass = np.zeros((MOST_VECTORS, MOST_VECTORS))
        self._projected_jacobian = np.zeros((MOST_VECTORS, MOST_VECTORS))

    def _inner(self, left: Array, right: Array) -> float:
        return dot(self._space.device, left, right * self._space.node_shares)

    def extend(self, vector: Array) -> bool:
        """Add a vector, and return whether it had a new direction."""
        squared_before = self._inner(vector, vector)
        # Gram-Schmidt is done twice, which makes it accurate to rounding.
        for older in self.vectors * 2:
            vector = vector - self._inner(older, vector) * older
        squared = self._inner(vector, vector)
        if not squared > LINEARLY_DEPENDENT * squared_before:
            return False
        vector = vector / math.sqrt(squared)
        self.vectors.append(vector)
        self._project(self._equations.mass(vector), self._mass_images, self._projected_mass)
        image = self._equations.jacobian(vector)
        self._project(image, self._jacobian_images, self._projected_jacobian)
        return True

    def _project(self, image: Array, images: list[Array], matrix: np.ndarray) -> None:
        """Keep an operator's image of the newest vector, and fill in its row and column."""
        device = self._space.device
        k = len(images)
        matrix[: k + 1, k] = [dot(device, vector, image) for vector in self.vectors]
        matrix[k, :k] = [dot(device, self.vectors[k], older) for older in images]
        images.append(image)

    def ritz_pairs(self) -> list[RitzPair]:
        """Return the Ritz pairs, the rightmost first, with one of each conjugate pair."""
        used = np.s_[: len(self.vectors), : len(self.vectors)]
        matrix = np.linalg.solve(self._projected_mass[used], self._projected_jacobian[used])
        rates, weights = np.linalg.eig(matrix)
        order = [k for k in np.argsort(-rates.real) if rates[k].imag >= 0]
        return [RitzPair(complex(rates[k]), weights[:, k]) for k in order]

    def correction(self, pair: RitzPair) -> tuple[Array, float]:
        """Return the preconditioned residual's larger part, real or imaginary, and its size."""
        residuals = [
            _combine(self._jacobian_images, part(pair.weights))
            - _combine(self._mass_images, part(pair.rate * pair.weights))
            for part in (np.real, np.imag)
        ]
        sizes = [norm(self._space.device, residual) for residual in residuals]
        step = self._equations.precondition(residuals[sizes.index(max(sizes))])
        return step, math.sqrt(self._inner(step, step)) * math.hypot(*sizes) / (max(sizes) or 1)


def _combine(vectors: list[Array], weights: np.ndarray) -> Array:
    return sum(weight * vector for weight, vector in zip(weights.tolist(), vectors, strict=True))


def checks_stability(problem: Problem) -> bool:
    """Return whether a steady state is to be checked.

    With inertia the velocity has disturbances of its own, which this search cannot see.
    """
    model = problem.model
    return bool(model.heat and model.time.check_stability and not model.flow.inertia)


def _is_unexplored(rate: complex, settled: list[complex]) -> bool:
    """A decaying mode that is already known must not keep the search from the others."""
    return rate.real > 0 or all(abs(rate - known) > SAME_RATE * abs(known) for known in settled)


def growing_disturbance(problem: Problem, state: State) -> Disturbance | None:
    """Return the fastest growing disturbance that a short search finds; None is not a proof."""
    equations = LinearisedConvection(problem, state)
    subspace = Subspace(equations)
    credible = None
    settled: list[complex] = []
    vector = problem.space.noise()
    for _ in range(SMOOTHING_STEPS):
        vector = equations.precondition(equations.mass(vector))
    while len(subspace.vectors) < (MOST_VECTORS if credible else USUAL_VECTORS):
        if not subspace.extend(vector):
            break
        pairs = subspace.ritz_pairs()
        pair = next((p for p in pairs if _is_unexplored(p.rate, settled)), pairs[0])
        vector, error = subspace.correction(pair)
        is_growing = pair.rate.real > LEAST_GROWTH * equations.shift
        credible = None
        if is_growing and error < GROWING_MODE_TOLERANCE:
            credible = Disturbance(pair.rate, _combine(subspace.vectors, pair.weights.real))
            if error < STOP_TOLERANCE:
                break
        elif not is_growing and error < DECAYING_MODE_TOLERANCE:
            settled.append(pair.rate)
    return credible
