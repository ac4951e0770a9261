"""The period and extremes of a run that has settled into a cycle, and the peaks of a series."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpugeo.config.outputs.labels import CYCLING_COLUMNS

MIN_RELATIVE_RANGE = 1e-3
"""A run is steady if its late vrms varies by no more than this fraction of its largest value."""
MAX_CROSSINGS_PER_CYCLE = 8
"""A cycle may cross the middle of its range several times, as after a period doubling."""
PERIOD_TOLERANCE = 0.02
"""How much the lengths of the last two cycles may differ, as a fraction of the last"""
SHAPE_TOLERANCE = 0.01
"""How large the root mean square difference of those cycles may be, as a fraction of the range"""
SHAPE_SAMPLES = 200
"""The number of phases at which they are compared"""
MAX_PERIODS_SINCE_CYCLE = 1.1
"""The cycling has stopped if the last cycle ended this many periods before the run did."""
MIN_PROMINENCE = 0.05
"""How far a peak must stand out to be the first, as a fraction of the largest value"""


class Peak(NamedTuple):
    """A local maximum of a time series."""

    time: float
    value: float


def periodic_summary(table: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return the `period`, and the `_min` and `_max` of each cycling column over the last cycle.

    `table` holds the columns of the diagnostics. Cycles are counted between the times at which
    vrms rises through the middle of the range that it has in the second half of the run. The
    result is empty unless the last two cycles agree.
    """
    time = table["time"]
    vrms = table["vrms"]
    late_vrms = vrms[time >= time[-1] / 2]
    late_range = late_vrms.max() - late_vrms.min()
    if late_range <= MIN_RELATIVE_RANGE * late_vrms.max():
        return {}
    crossings = _upward_crossings(time, vrms, late_vrms.min() + late_range / 2)

    # Two cycles of n crossings each are bounded by the last 2 n + 1 crossings.
    most_per_cycle = min((len(crossings) - 1) // 2, MAX_CROSSINGS_PER_CYCLE)
    for per_cycle in range(1, most_per_cycle + 1):
        previous_start = crossings[-1 - 2 * per_cycle]
        start = crossings[-1 - per_cycle]
        end = crossings[-1]
        period = end - start
        is_ongoing = time[-1] - end < MAX_PERIODS_SINCE_CYCLE * period
        if is_ongoing and _cycles_agree(time, vrms, previous_start, start, end):
            rows = np.flatnonzero((time >= start) & (time <= end))
            return {"period": float(period)} | _extremes(table, rows)
    return {}


def _upward_crossings(time: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """Return the times at which `values` rise through `level`, by linear interpolation."""
    before = np.flatnonzero((values[:-1] < level) & (values[1:] >= level))
    fraction = (level - values[before]) / (values[before + 1] - values[before])
    return time[before] + fraction * (time[before + 1] - time[before])


def _cycles_agree(
    time: np.ndarray, values: np.ndarray, previous_start: float, start: float, end: float
) -> bool:
    """Return whether the cycles before and after `start` have the same length and shape."""
    previous_period = start - previous_start
    period = end - start
    phases = np.linspace(0, 1, SHAPE_SAMPLES)
    previous_cycle = np.interp(previous_start + phases * previous_period, time, values)
    cycle = np.interp(start + phases * period, time, values)
    mismatch = np.sqrt(np.mean((cycle - previous_cycle) ** 2)) / np.ptp(cycle)
    return abs(previous_period - period) < PERIOD_TOLERANCE * period and mismatch < SHAPE_TOLERANCE


def _extremes(table: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, float]:
    """Return the `_min` and `_max` of each cycling column over the row numbers `rows`."""
    extremes = {}
    for name in CYCLING_COLUMNS:
        if name in table:
            extremes[f"{name}_min"] = -_maximum(table["time"], -table[name], rows)
            extremes[f"{name}_max"] = _maximum(table["time"], table[name], rows)
    return extremes


def _maximum(time: np.ndarray, values: np.ndarray, rows: np.ndarray) -> float:
    """Return the largest of `values` in `rows`, interpolated between the samples."""
    highest_row = int(rows[values[rows].argmax()])
    return _interpolate_peak(time, values, highest_row).value


def _interpolate_peak(time: np.ndarray, values: np.ndarray, row: int) -> Peak:
    """Return the vertex of the parabola through the sample `row` and its two neighbours.

    A sample at either end of the series, or that is no local maximum, is returned as it is.
    """
    stencil = slice(row - 1, row + 2)
    if not 0 < row < len(time) - 1 or values[stencil].argmax() != 1:
        return Peak(float(time[row]), float(values[row]))
    # Fit a s^2 + b s + c, in a time s that is scaled to be of order 1.
    span = time[row + 1] - time[row - 1]
    a, b, c = np.polyfit((time[stencil] - time[row]) / span, values[stencil], 2)
    return Peak(float(time[row] - span * b / (2 * a)), float(c - b**2 / (4 * a)))


def first_peak(time: np.ndarray, values: np.ndarray) -> Peak:
    """Return the first prominent peak of `values`. Its time and value are NaN if there is none."""
    from scipy.signal import find_peaks

    rows, _ = find_peaks(values, prominence=MIN_PROMINENCE * values.max())
    if len(rows) == 0:
        return Peak(np.nan, np.nan)
    return _interpolate_peak(time, values, int(rows[0]))
