"""How fast a device applies the 3-D Stokes operator."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from gpugeo.device import Device
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.solvers.vectors import scrambled


def seconds_a_call(device: Device, job: Callable[[], object], calls: int = 5) -> float:
    """The median of five rounds, after one that compiles and warms up."""
    rounds = []
    for _ in range(6):
        device.synchronise()
        start = time.perf_counter()
        for _ in range(calls):
            job()
        device.synchronise()
        rounds.append((time.perf_counter() - start) / calls)
    return statistics.median(rounds[1:])


def stokes_rate(device: Device, cells: int, calls: int = 5) -> float:
    """Unknowns a second, in float64, on `cells`^3 cells."""
    operator = StokesOperator(Space(Forest(Box(device, [np.linspace(0, 1, cells + 1)] * 3))))
    operator.viscous.set_coefficients([1 + operator.space.points[0]])
    vector, result = scrambled(device, operator.size), device.zeros(operator.size)
    replay = device.record(lambda: operator.add(vector, result))
    return operator.size / seconds_a_call(device, replay, calls)
