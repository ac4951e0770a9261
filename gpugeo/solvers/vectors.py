"""Dot products that repeat bit for bit on any number of threads."""

import math

from gpugeo.device import Array, Device

CHUNK = 2048
"""As in `kernels/reduce.cuh`."""


def dot(device: Device, left: Array, right: Array) -> float:
    kernels = device.kernels("reductions", left.dtype.type)
    chunks = -(-left.size // CHUNK)
    sums = device.xp.empty(chunks + 1)
    kernels.dot_chunks(chunks, left.size, left, right, sums[1:])
    kernels.sum_rows(1, chunks, sums[1:], sums[:1])
    return float(device.communicator.sum(sums[:1])[0])


def norm(device: Device, vector: Array) -> float:
    return math.sqrt(dot(device, vector, vector))


def scrambled(device: Device, size: int) -> Array:
    """Values in [-1/2, 1/2) with no pattern, the same on every device and in every run."""
    state = device.xp.arange(1, size + 1, dtype="int64")
    for multiplier in (1103515245, 1664525021, 1140671485):
        state = (state * multiplier + 12345) % 2**31
        state ^= state >> 15
    return state / 2**31 - 0.5
