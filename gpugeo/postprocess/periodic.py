"""The period and extremes of a run that has settled into a cycle."""

from collections.abc import Mapping

import numpy as np

from gpugeo.config.outputs.labels import CYCLING_COLUMNS

AGREEMENT = 0.02
"""How closely the last two cycles must match, in length and as a share of their swing."""


def periodic_summary(table: Mapping[str, np.ndarray]) -> dict[str, float]:
    """`period` and the cycling columns' `_min` and `_max` over the last cycle, if one shows.

    Cycles are counted between upward crossings of vrms through the middle of its late range.
    """
    time, signal = table["time"], table["vrms"]
    late = signal[time >= time[-1] / 2]
    swing = late.max() - late.min()
    if swing <= 1e-3 * late.max():
        return {}
    level = late.min() + swing / 2
    before = np.flatnonzero((signal[:-1] < level) & (signal[1:] >= level))
    fraction = (level - signal[before]) / (signal[before + 1] - signal[before])
    crossings = time[before] + fraction * (time[before + 1] - time[before])
    # A cycle may cross more than once, as after a period doubling.
    for count in range(1, min((len(crossings) + 1) // 2, 9)):
        first, second, third = crossings[-1 - 2 * count :: count]
        period = third - second
        phases = np.linspace(0, 1, 200)
        earlier = np.interp(first + phases * (second - first), time, signal)
        later = np.interp(second + phases * period, time, signal)
        mismatch = np.sqrt(np.mean((later - earlier) ** 2)) / np.ptp(later)
        ongoing = time[-1] - third < 1.1 * period
        if (
            ongoing
            and abs(second - first - period) < AGREEMENT * period
            and mismatch < AGREEMENT / 2
        ):
            return {"period": float(period)} | _extremes(table, (time >= second) & (time <= third))
    return {}


def _extremes(table: Mapping[str, np.ndarray], cycle: np.ndarray) -> dict[str, float]:
    return {
        f"{name}_{which}": sign * _peak(table["time"], sign * table[name], np.flatnonzero(cycle))
        for name in CYCLING_COLUMNS
        if name in table
        for which, sign in (("min", -1), ("max", 1))
    }


def _peak(time: np.ndarray, values: np.ndarray, rows: np.ndarray) -> float:
    return _vertex(time, values, int(rows[values[rows].argmax()]))[1]


def _vertex(time: np.ndarray, values: np.ndarray, top: int) -> tuple[float, float]:
    """The time and height of the top of the parabola through a sample and its neighbours."""
    near = slice(top - 1, top + 2)
    if not 0 < top < len(time) - 1 or values[near].argmax() != 1:
        return float(time[top]), float(values[top])
    span = time[top + 1] - time[top - 1]
    bend, slope, height = np.polyfit((time[near] - time[top]) / span, values[near], 2)
    return float(time[top] - span * slope / (2 * bend)), float(height - slope**2 / (4 * bend))


def first_peak(time: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """When and how high the first peak is that stands out by a twentieth; NaN if none does."""
    from scipy.signal import find_peaks

    tops = find_peaks(values, prominence=0.05 * values.max())[0]
    return _vertex(time, values, int(tops[0])) if len(tops) else (np.nan, np.nan)
