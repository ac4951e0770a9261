"""Dot products and norms that repeat bit for bit on any number of threads."""

import math

from gpugeo.device import Array, Device
from gpugeo.device.base import Kernel
from gpugeo.device.communicator import Communicator

CHUNK = 2048
"""The entries in each partial sum, as in `kernels/reduce.cuh`. This fixes the order of a sum."""

_HASH_MULTIPLIERS = (1103515245, 1664525021, 1140671485)
"""The multipliers of the linear congruential steps that make pseudo-random values."""
_HASH_INCREMENT = 12345
_HASH_MODULUS = 2**31
_HASH_SHIFT = 15
"""After each step, the state's high bits are shifted by this and mixed into its low bits."""


def chunk_count(size: int) -> int:
    """Return the number of chunks that cover `size` entries."""
    return (size + CHUNK - 1) // CHUNK


class Dot:
    """Dot products of a given size whose result stays on the device, so that they can be recorded.

    Every entry on every rank counts, so one of the two vectors must be zero at ghost nodes.
    """

    def __init__(self, device: Device, size: int, comm: Communicator | None = None) -> None:
        self.device = device
        self._comm = comm or device.communicator
        self._sums = device.xp.empty(chunk_count(size) + 1)
        """The total, and then the sum of each chunk."""

    def __call__(self, left: Array, right: Array) -> Array:
        """Return left . right as an array of shape (1,), which the next call overwrites."""
        kernel = self.device.kernels("reductions", left.dtype.type).dot_chunks
        return self.reduce(kernel, left, right)

    def reduce(self, kernel: Kernel, left: Array, right: Array) -> Array:
        """Return the sum over all chunks and ranks, (1,), of what `kernel` gives for a chunk."""
        total = self._sums[:1]
        chunk_sums = self._sums[1:]
        chunks = len(chunk_sums)
        kernel(chunks, left.size, left, right, chunk_sums)
        self.device.kernels("reductions").sum_rows(1, chunks, chunk_sums, total)
        return self._comm.sum(total)


def dot(device: Device, left: Array, right: Array) -> float:
    """Return left . right over all ranks. One of the two must be zero at ghost nodes."""
    return float(Dot(device, left.size)(left, right)[0])


def norm(device: Device, vector: Array) -> float:
    """Return the Euclidean norm over all ranks of a vector that is zero at ghost nodes."""
    return math.sqrt(dot(device, vector, vector))


def unscaled_norm(device: Device, scale: Array, vector: Array) -> float:
    """Return |vector / scale|, leaving out the entries whose scale is 0."""
    kernel = device.kernels("reductions").unscaled_squares
    squared_norm = Dot(device, scale.size).reduce(kernel, scale, vector)
    return math.sqrt(float(squared_norm[0]))


def pseudo_random_vector(device: Device, size: int) -> Array:
    """Return pseudo-random values in [-1/2, 1/2), the same on every device and in every run."""
    state = device.xp.arange(1, size + 1, dtype="int64")
    for multiplier in _HASH_MULTIPLIERS:
        state = (state * multiplier + _HASH_INCREMENT) % _HASH_MODULUS
        state ^= state >> _HASH_SHIFT
    return state / _HASH_MODULUS - 0.5
