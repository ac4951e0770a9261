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
from gpugeo.solvers.vectors import chunk_count

NARROW_GAIN = 3e-7
"""A restart cycle keeps its basis in float32, and so moves half the bytes, unless it must reduce
the residual to this fraction or less: 6.5 digits, about what float32 holds."""
MIN_RESTART = 20
"""The restart length is not cut below this to save memory."""
STAGNATION_RATIO = 0.95
"""A restart cycle that leaves more than this fraction of the residual has stagnated."""
MAX_STAGNANT_CYCLES = 2
"""The solve stops after this many such cycles in a row. The second has a float64 basis."""
_CACHE_LINE_FLOATS = 16
"""The float32 values in a cache line of 64 bytes."""


class Operator(Protocol):
    """A linear operator A on flat vectors of `size` entries."""

    size: int
    space: Space
    nodal_size: int
    """The first so many entries of a vector lie at the space's nodes, which ranks may share."""

    def add(self, vector: Array, result: Array) -> None:
        """Set result = A vector, given a result of zeros."""


class Preconditioner(Protocol):
    """An approximate inverse of an operator."""

    correction: Array
    """Where `apply` leaves its answer, in the preconditioner's own precision."""
    recordable: bool
    """Whether `apply` is nothing but kernel launches, so that `Device.record` can take it."""

    def apply(self, residual: Array) -> None:
        """Set `correction` to an approximation of A^-1 residual."""


@dataclass(frozen=True)
class Outcome:
    """How a linear solve ended."""

    iterations: int
    initial: float
    """The scaled norm of the initial guess's residual."""
    residual: float
    """The scaled norm of the final residual, computed afresh and not taken from the recurrence."""
    converged: bool


def restart_length(budget: float, size: int, longest: int, direction_bytes: int) -> int:
    """Return the restart length, at most `longest`, whose vectors fit in `budget` bytes.

    Each iteration stores a basis vector of `size` float64 entries, and a preconditioned direction
    whose entries take `direction_bytes` each.
    """
    bytes_per_iteration = size * (8 + direction_bytes)
    return min(longest, max(MIN_RESTART, int(budget // bytes_per_iteration)))


class Fgmres:
    """Restarted flexible GMRES, which minimises |scale (b - A x)|.

    `scale` is 0 at Dirichlet values, which then never change. It is 0 too at ghost nodes, so that
    the Krylov basis holds each node once. The vector work is in `kernels/krylov.cu`.
    """

    def __init__(
        self,
        device: Device,
        operator: Operator,
        preconditioner: Preconditioner,
        scale: Array,
        longest: int,
        memory_fraction: float = 1.0,
        project: Callable[[Array], None] | None = None,
    ) -> None:
        """Allocate the work arrays for a restart length of at most `longest`.

        The Krylov vectors may take `memory_fraction` of `device.krylov_bytes`. `project` imposes
        constraints on a correction in place, where float32 would leave them slightly violated.
        """
        self.device = device
        self.operator = operator
        """It may be exchanged, between solves, for another operator of the same size."""
        self.preconditioner = preconditioner
        self.scale = scale
        self._project = project
        self._halo = operator.space.halo

        size = operator.size
        direction_dtype = preconditioner.correction.dtype
        budget = memory_fraction * device.krylov_bytes
        affordable = restart_length(budget, size, longest, direction_dtype.itemsize)
        # All ranks must restart at the same iteration.
        self.restart = min(device.communicator.gather(affordable))
        self._kernels = device.kernels("krylov", direction_dtype.type)

        # Stored vectors lie an odd number of cache lines apart, so that they do not all fall in
        # one cache set.
        line_pairs = size // (2 * _CACHE_LINE_FLOATS) + 1
        self._pitch = (2 * line_pairs + 1) * _CACHE_LINE_FLOATS
        self._chunks = chunk_count(size)
        self._image = device.zeros(size)
        """The next basis vector before it is normalised: the residual, or A times a direction."""
        self._work = device.zeros(size)
        self._chunk_sums = device.zeros((self.restart, 2, self._chunks))
        self._products = device.zeros((self.restart, 2))
        """Each basis vector's dot products with `_image` and with the newest basis vector."""
        self._gram = device.zeros((self.restart, self.restart))
        self._column = device.zeros(self.restart + 1)
        """The squared norm of `_image`, then the newest Hessenberg column down to its diagonal."""
        self._step = device.zeros(1, np.int32)
        """The iteration within the cycle, on the device so that one recording serves them all."""
        self._replays: dict[tuple[Operator, Precision], Callable[[], None]] = {}
        """The recorded Arnoldi step, for each operator and precision of the basis."""

    @cached_property
    def _basis(self) -> Array:
        """The orthonormal vectors v_k, (restart * pitch,). A float32 basis is a view of this."""
        return self.device.empty(self.restart * self._pitch)

    @cached_property
    def _directions(self) -> Array:
        """The preconditioned vectors z_k, (restart * pitch,), which make up the correction."""
        return self.device.empty(self.restart * self._pitch, self.preconditioner.correction.dtype)

    def release(self) -> None:
        """Free the Krylov vectors, until a solve needs them again."""
        self._replays.clear()
        for name in ("_basis", "_directions"):
            vars(self).pop(name, None)

    def residual_norm(self, rhs: Array, solution: Array) -> float:
        """Return |scale (rhs - A solution)|. The next restart cycle starts from this residual."""
        self._image.fill(0)
        self.operator.add(solution, self._image)
        self._kernels.scaled_residual(
            self._chunks, self.operator.size, self.scale, rhs, self._image, self._chunk_sums
        )
        self._finish_norm(restart=True)
        return math.sqrt(float(self._column[0]))

    def solve(
        self,
        rhs: Array,
        solution: Array,
        target: float,
        max_iterations: int,
        reduction: float = 0.0,
    ) -> Outcome:
        """Improve `solution` in place until its residual is at most `target`.

        The target is raised to `reduction` times the initial residual, if that is larger.
        """
        initial_residual = self.residual_norm(rhs, solution)
        residual = initial_residual
        target = max(target, reduction * initial_residual)
        iterations = 0
        stagnant_cycles = 0
        while (
            residual > target
            and iterations < max_iterations
            and stagnant_cycles < MAX_STAGNANT_CYCLES
            and math.isfinite(residual)
        ):
            float32_suffices = target > NARROW_GAIN * residual and not stagnant_cycles
            arnoldi_step = self._recorded_step(np.float32 if float32_suffices else np.float64)
            iterations += self._run_cycle(
                arnoldi_step, solution, residual, target, max_iterations - iterations
            )
            previous_residual = residual
            residual = self.residual_norm(rhs, solution)
            if residual > STAGNATION_RATIO * previous_residual:
                stagnant_cycles += 1
            else:
                stagnant_cycles = 0
        converged = math.isfinite(residual) and residual <= target
        return Outcome(iterations, initial_residual, residual, converged)

    def _run_cycle(
        self,
        arnoldi_step: Callable[[], None],
        solution: Array,
        residual: float,
        target: float,
        max_iterations: int,
    ) -> int:
        """Iterate up to a restart, update `solution`, and return the number of iterations.

        Givens rotations keep the Hessenberg matrix triangular. They turn the right-hand side of
        the least-squares problem too, whose last entry is then the residual's norm.
        """
        triangle = np.zeros((self.restart, self.restart))
        rotations: list[tuple[float, float]] = []
        rotated_rhs = [residual]
        for k in range(min(self.restart, max_iterations)):
            arnoldi_step()
            squared_norm, *column = self.device.to_host(self._column[: k + 2]).tolist()
            for j, (cosine, sine) in enumerate(rotations):
                upper = column[j]
                lower = column[j + 1]
                column[j] = cosine * upper + sine * lower
                column[j + 1] = cosine * lower - sine * upper
            subdiagonal = math.sqrt(squared_norm)
            diagonal = math.hypot(column[k], subdiagonal)
            if not 0 < diagonal < math.inf:
                break
            cosine = column[k] / diagonal
            sine = subdiagonal / diagonal
            rotations.append((cosine, sine))
            column[k] = diagonal
            triangle[: k + 1, k] = column
            rotated_rhs.append(-sine * rotated_rhs[k])
            rotated_rhs[k] *= cosine
            if abs(rotated_rhs[-1]) <= target:
                break
        count = len(rotations)
        if count:
            weights = np.linalg.solve(triangle[:count, :count], rotated_rhs[:count])
            self._add_directions(solution, weights)
        return k + 1

    def _add_directions(self, solution: Array, weights: np.ndarray) -> None:
        """Add sum_k weights[k] z_k to `solution`."""
        self._work.fill(0)
        self._kernels.update_solution(
            self._chunks,
            solution.size,
            self._pitch,
            len(weights),
            self.device.asarray(weights),
            self._directions,
            self._work,
        )
        self._constrain(self._work)
        solution += self._work

    def _recorded_step(self, precision: Precision) -> Callable[[], None]:
        """Return a call that makes one Arnoldi step: a replay, if the preconditioner allows it."""
        arnoldi_step = partial(self._arnoldi_step, precision)
        key = (self.operator, precision)
        if key not in self._replays and self.preconditioner.recordable:
            self._replays[key] = self.device.record(arnoldi_step)
        return self._replays.get(key, arnoldi_step)

    def _arnoldi_step(self, precision: Precision) -> None:
        """Add a vector to the basis, kept in `precision`, and fill the next Hessenberg column."""
        kernels = self.device.kernels("krylov", precision)
        size = self.operator.size
        pitch = self._pitch
        chunks = self._chunks
        step = self._step
        column = self._column
        image = self._image
        work = self._work
        basis = self._basis.view(precision)
        chunk_sums = self._chunk_sums

        # v_k = image / |image|, and z_k = the preconditioner applied to v_k / scale.
        kernels.normalise(size, step, pitch, column, image, self.scale, basis, work)
        self._halo.combine(work[: self.operator.nodal_size])
        self.preconditioner.apply(work)
        correction = self.preconditioner.correction
        self._kernels.keep_direction(size, step, pitch, correction, self._directions, work, image)
        self._constrain(work)

        # image = scale A z_k, made orthogonal to the basis by classical Gram-Schmidt. The basis's
        # Gram matrix corrects the projections to those that a second pass would give.
        self.operator.add(work, image)
        kernels.project(chunks, step, size, pitch, chunks, self.scale, basis, image, chunk_sums)
        kernels.sum_projections(2 * self.restart, step, chunks, chunk_sums, self._products)
        self.device.communicator.sum(self._products)
        kernels.correct_projections(
            self.restart, step, self.restart, self._products, self._gram, column
        )
        kernels.orthogonalise(chunks, step, size, pitch, column, basis, image, chunk_sums)
        self._finish_norm(restart=False)

    def _constrain(self, correction: Array) -> None:
        """Impose the constraints on `correction`, and give ghost nodes their owners' values.

        Ranks may have rounded a shared node differently.
        """
        if self._project:
            self._project(correction)
        self._halo.combine(correction[: self.operator.nodal_size], OWNERS)

    def _finish_norm(self, restart: bool) -> None:
        """Sum |image|^2 over chunks and ranks, and advance the step, or reset it at a restart."""
        self._kernels.finish_norm(
            1, self._chunks, self._chunk_sums, restart, self._step, self._column
        )
        self.device.communicator.sum(self._column[:1])
