"""Measurement of how fast a device applies the matrix-free 3-D Stokes operator."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from gpugeo.device import Device
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.solvers.vectors import pseudo_random_vector

WARM_UP_ROUNDS = 1
"""The rounds that are not counted, since they compile the kernels and fill the caches."""
TIMED_ROUNDS = 5
"""The rounds whose median is the result."""
CALLS_PER_ROUND = 5
"""The default number of calls between two synchronisations of the device."""


def seconds_per_call(
    device: Device, job: Callable[[], object], calls: int = CALLS_PER_ROUND
) -> float:
    """Return the wall time of one call of `job`: the median over several rounds of `calls`."""
    times = []
    for _ in range(WARM_UP_ROUNDS + TIMED_ROUNDS):
        device.synchronise()
        start = time.perf_counter()
        for _ in range(calls):
            job()
        device.synchronise()
        times.append((time.perf_counter() - start) / calls)
    return statistics.median(times[WARM_UP_ROUNDS:])


def stokes_rate(device: Device, cells: int, calls: int = CALLS_PER_ROUND) -> float:
    """Return the Stokes operator's unknowns per second, in float64, on a cube of cells^3 cells."""
    edges = np.linspace(0, 1, cells + 1)
    space = Space(Forest(Box(device, [edges] * 3)))
    operator = StokesOperator(space)
    operator.viscous.set_coefficients([1 + space.points[0]])
    vector = pseudo_random_vector(device, operator.size)
    result = device.zeros(operator.size)
    apply_operator = device.record(lambda: operator.add(vector, result))
    return operator.size / seconds_per_call(device, apply_operator, calls)
