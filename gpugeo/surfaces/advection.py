"""Moving the markers of a surface with a flow. Every rank samples the flow for a share of them."""

from collections.abc import Callable

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator


def sample_on_all_ranks(
    locator: Locator, data: Array, points: np.ndarray, bounded: bool = False
) -> np.ndarray:
    """Return data (components, cells, points) at `points` (n, dim), as (n, components).

    The points and the result are on the host, and are the same on every rank.
    """
    device = locator.device
    comm = device.communicator
    own_points = np.array_split(points, comm.size)[comm.rank]
    values = locator.sample_anywhere(data, device.asarray(own_points), bounded)
    return np.concatenate(comm.gather(device.to_host(values)))


def advect_markers(
    points: np.ndarray, velocity: Callable[[np.ndarray, float], np.ndarray], dt: float
) -> np.ndarray:
    """Return `points` (n, dim) after a step of Kutta's third-order Runge-Kutta method.

    `velocity` takes points, and the share of the step that has passed: 0, 1/2 or 1.
    """
    first = velocity(points, 0.0)
    middle = velocity(points + dt / 2 * first, 0.5)
    last = velocity(points + dt * (2 * middle - first), 1.0)
    return points + dt / 6 * (first + 4 * middle + last)
