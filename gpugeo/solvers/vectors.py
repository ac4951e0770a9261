"""Dot products that repeat bit for bit on any number of threads."""

import math

from gpugeo.device import Array, Device
from gpugeo.device.base import Kernel
from gpugeo.device.communicator import Communicator

CHUNK = 2048
"""As in `kernels/reduce.cuh`."""


class Dot:
    """Dot products of a given size that stay on the device, and so can be recorded.

    Across ranks every entry counts, so one factor must be zero at nodes that others own.
    """

    def __init__(self, device: Device, size: int, comm: Communicator | None = None) -> None:
        self._comm = comm or device.communicator
        self.device, self._sums = device, device.xp.empty(-(-size // CHUNK) + 1)

    def __call__(self, left: Array, right: Array) -> Array:
        """(1,), until the next call"""
        return self.summed(
            self.device.kernels("reductions", left.dtype.type).dot_chunks, left, right
        )

    def summed(self, kernel: Kernel, left: Array, right: Array) -> Array:
        """The sum of what `kernel` gives for each chunk."""
        sums = self._sums
        kernel(len(sums) - 1, left.size, left, right, sums[1:])
        self.device.kernels("reductions").sum_rows(1, len(sums) - 1, sums[1:], sums[:1])
        return self._comm.sum(sums[:1])


def dot(device: Device, left: Array, right: Array) -> float:
    return float(Dot(device, left.size)(left, right)[0])


def norm(device: Device, vector: Array) -> float:
    return math.sqrt(dot(device, vector, vector))


def unscaled_norm(device: Device, scale: Array, vector: Array) -> float:
    """|vector / scale|, without the entries whose scale is 0."""
    kernel = device.kernels("reductions").unscaled_squares
    return math.sqrt(float(Dot(device, scale.size).summed(kernel, scale, vector)[0]))


def scrambled(device: Device, size: int) -> Array:
    """Values in [-1/2, 1/2) with no pattern, the same on every device and in every run."""
    state = device.xp.arange(1, size + 1, dtype="int64")
    for multiplier in (1103515245, 1664525021, 1140671485):
        state = (state * multiplier + 12345) % 2**31
        state ^= state >> 15
    return state / 2**31 - 0.5
