"""Flexible GMRES, with all vectors on the device and one synchronisation an iteration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from gpugeo.device import Array, Device, Precision
from gpugeo.fem.space import Space
from gpugeo.mesh.halo import OWNERS
from gpugeo.solvers.vectors import CHUNK

NARROW_GAIN = 3e-7
"""A cycle that need gain no more than this keeps its basis in float32, and moves half the bytes."""


class Operator(Protocol):
    size: int
    space: Space
    nodal: int
    """The first so many entries of a vector lie at the space's nodes."""

    def add(self, vector: Array, result: Array) -> None:
        """result = A vector, given a result of zeros."""


class Preconditioner(Protocol):
    correction: Array
    """Where `apply` leaves its answer, in the preconditioner's own precision."""
    recordable: bool
    """Whether `apply` is nothing but kernel launches."""

    def apply(self, residual: Array) -> None: ...


@dataclass(frozen=True)
class Outcome:
    iterations: int
    initial: float
    """The scaled norm of the first guess's residual."""
    residual: float
    """The same for the answer, computed afresh and not taken from the recurrence."""
    converged: bool


def restart_length(budget: float, size: int, longest: int, direction_bytes: int) -> int:
    """As many iterations as `budget` bytes hold vectors for, but at least 20."""
    return min(longest, max(20, int(budget // (size * (8 + direction_bytes)))))


class Fgmres:
    """Minimises |scale (b - A x)|. `scale` is 0 at prescribed values, which then never change.

    It is 0 too at nodes that another rank owns, so the basis holds each node once.
    """

    def __init__(
        self,
        device: Device,
        operator: Operator,
        preconditioner: Preconditioner,
        scale: Array,
        longest: int,
        share: float = 1.0,
        confine: Callable[[Array], None] | None = None,
    ) -> None:
        """`share` is of the memory that the device allows a Krylov space. `confine` projects a
        correction in place, where float32 would leave it just outside the space that it is in."""
        self._project, self._halo = confine, operator.space.halo
        self.device, self.operator, self.preconditioner = device, operator, preconditioner
        self.scale, size = scale, operator.size
        precision = preconditioner.correction.dtype
        affordable = restart_length(share * device.krylov_bytes, size, longest, precision.itemsize)
        # All ranks must restart at the same iteration.
        self.restart = min(device.communicator.gather(affordable))
        self._kernels = device.kernels("krylov", precision.type)
        # An odd number of cache lines, so that the rows do not all fall in one cache set.
        self._pitch = (size // 32 + 1) * 32 + 16
        self._chunks = -(-size // CHUNK)
        self._image, self._work = device.zeros(size), device.zeros(size)
        self._partial = device.zeros((self.restart, 2, self._chunks))
        self._products = device.zeros((self.restart, 2))
        self._gram = device.zeros((self.restart, self.restart))
        self._column = device.zeros(self.restart + 1)
        self._step = device.zeros(1, np.int32)
        self._replays: dict[tuple[Operator, Precision], Callable[[], None]] = {}
        """By operator, which may be exchanged for another of its size between solves"""

    @cached_property
    def _basis(self) -> Array:
        return self.device.empty(self.restart * self._pitch)

    @cached_property
    def _directions(self) -> Array:
        return self.device.empty(self.restart * self._pitch, self.preconditioner.correction.dtype)

    def release(self) -> None:
        """Free the Krylov vectors, until a solve needs them again."""
        self._replays.clear()
        for name in ("_basis", "_directions"):
            vars(self).pop(name, None)

    def _iterate(self, precision: Precision) -> None:
        """With a basis in `precision`."""
        kernels, step, column = self.device.kernels("krylov", precision), self._step, self._column
        size, pitch, chunks = self.operator.size, self._pitch, self._chunks
        image, basis, sums, work = (
            self._image,
            self._basis.view(precision),
            self._partial,
            self._work,
        )
        kernels.normalise(size, step, pitch, column, image, self.scale, basis, work)
        self._halo.combine(work[: self.operator.nodal])
        self.preconditioner.apply(work)
        correction = self.preconditioner.correction
        self._kernels.keep_direction(size, step, pitch, correction, self._directions, work, image)
        self._confine(work)
        self.operator.add(work, image)
        kernels.project(chunks, step, size, pitch, chunks, self.scale, basis, image, sums)
        kernels.sum_projections(2 * self.restart, step, chunks, sums, self._products)
        self.device.communicator.sum(self._products)
        kernels.correct_projections(
            self.restart, step, self.restart, self._products, self._gram, column
        )
        kernels.orthogonalise(chunks, step, size, pitch, column, basis, image, sums)
        self._finish_norm(restart=False)

    def _confine(self, correction: Array) -> None:
        """Ranks too may have rounded a shared node differently."""
        if self._project:
            self._project(correction)
        self._halo.combine(correction[: self.operator.nodal], OWNERS)

    def _finish_norm(self, restart: bool) -> None:
        self._kernels.finish_norm(1, self._chunks, self._partial, restart, self._step, self._column)
        self.device.communicator.sum(self._column[:1])

    def residual_norm(self, load: Array, solution: Array) -> float:
        """|scale (load - A solution)|; the next cycle starts from this residual."""
        self._image.fill(0)
        self.operator.add(solution, self._image)
        self._kernels.scaled_residual(
            self._chunks, self.operator.size, self.scale, load, self._image, self._partial
        )
        self._finish_norm(restart=True)
        return math.sqrt(float(self._column[0]))

    def solve(
        self, load: Array, solution: Array, target: float, limit: int, reduction: float = 0.0
    ) -> Outcome:
        """Improve `solution` to a residual of `target`, or of `reduction` times its first."""
        initial = residual = self.residual_norm(load, solution)
        target = max(target, reduction * initial)
        iterations = stalls = 0
        while residual > target and iterations < limit and stalls < 2 and math.isfinite(residual):
            narrow = target > NARROW_GAIN * residual and not stalls
            iterate = self._iteration(np.float32 if narrow else np.float64)
            iterations += self._cycle(iterate, solution, residual, target, limit - iterations)
            before, residual = residual, self.residual_norm(load, solution)
            stalls = stalls + 1 if residual > 0.95 * before else 0
        return Outcome(
            iterations, initial, residual, math.isfinite(residual) and residual <= target
        )

    def _iteration(self, precision: Precision) -> Callable[[], None]:
        iterate, key = partial(self._iterate, precision), (self.operator, precision)
        if key not in self._replays and self.preconditioner.recordable:
            self._replays[key] = self.device.record(iterate)
        return self._replays.get(key, iterate)

    def _cycle(
        self,
        iterate: Callable[[], None],
        solution: Array,
        residual: float,
        target: float,
        limit: int,
    ) -> int:
        """Iterate up to a restart, keeping the Hessenberg matrix triangular by Givens rotations."""
        triangle = np.zeros((self.restart, self.restart))
        rotations: list[tuple[float, float]] = []
        right = [residual]
        for k in range(min(self.restart, limit)):
            iterate()
            squared, *column = self.device.to_host(self._column[: k + 2]).tolist()
            for j, (cosine, sine) in enumerate(rotations):
                upper, lower = column[j], column[j + 1]
                column[j : j + 2] = cosine * upper + sine * lower, cosine * lower - sine * upper
            length = math.hypot(column[k], math.sqrt(squared))
            if not 0 < length < math.inf:
                break
            cosine, sine = column[k] / length, math.sqrt(squared) / length
            rotations.append((cosine, sine))
            triangle[: k + 1, k] = [*column[:k], length]
            right[k:] = cosine * right[k], -sine * right[k]
            if abs(right[-1]) <= target:
                break
        count = len(rotations)
        if count:
            weights = self.device.asarray(np.linalg.solve(triangle[:count, :count], right[:count]))
            self._work.fill(0)
            self._kernels.update_solution(
                self._chunks,
                solution.size,
                self._pitch,
                count,
                weights,
                self._directions,
                self._work,
            )
            self._confine(self._work)
            solution += self._work
        return k + 1
