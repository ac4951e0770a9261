"""The maximum principle: the range within which a time step must leave the temperature."""

from gpugeo.device import Array
from gpugeo.equations.energy.coefficients import ThermalCoefficients
from gpugeo.equations.energy.equation import EnergyEquation
from gpugeo.equations.energy.limiter import Limiter

Bounds = tuple[float, float]
"""The least and the largest temperature"""
UNBOUNDED = 1e300
OVERSHOOT = 3e-3
"""Relative to the range. Smaller ripples are left, so that a resolved field keeps its order."""


def temperature_bounds(
    energy: EnergyEquation,
    previous: Bounds,
    temperature: Array,
    coefficients: ThermalCoefficients,
    time: float,
    dt: float,
) -> Bounds:
    """Return the bounds after a step of length `dt` to `time`.

    `previous` grows by dt times the extreme heating rates, and to the Dirichlet values in
    `temperature` (nodes,). A Neumann inflow removes the upper bound, and an outflow the lower.
    """
    device = energy.device
    xp = device.xp
    source = coefficients.source
    if not isinstance(coefficients.reaction, float):
        source = source - coefficients.reaction * energy.space.values(temperature)
    rate = source / coefficients.capacity
    least_rate, largest_rate = (rate, rate) if isinstance(rate, float) else device.extremes(rate)
    low = previous[0] + dt * min(least_rate, 0)
    high = previous[1] + dt * max(largest_rate, 0)
    for segment in energy.neumann:
        least_inflow, largest_inflow = device.extremes(energy.neumann_load(segment, time))
        if least_inflow < 0:
            low = -UNBOUNDED
        if largest_inflow > 0:
            high = UNBOUNDED
    coldest_wall = -device.largest(xp.where(energy.is_free, -UNBOUNDED, -temperature))
    hottest_wall = device.largest(xp.where(energy.is_free, -UNBOUNDED, temperature))
    return min(low, coldest_wall), max(high, hottest_wall)


def within_bounds(limiter: Limiter, temperature: Array, bounds: Bounds, is_free: Array) -> Array:
    """Return `temperature` itself if it keeps its bounds, or else a limited copy."""
    least, largest = limiter.device.extremes(temperature)
    low = max(bounds[0], least)
    high = min(bounds[1], largest)
    slack = OVERSHOOT * (high - low)
    if high <= low or (least >= low - slack and largest <= high + slack):
        return temperature
    return limiter(temperature, low - slack, high + slack, is_free)
