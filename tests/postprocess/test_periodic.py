"""The period and extremes of a time series."""

import numpy as np
import pytest

from gpugeo.postprocess.periodic import periodic_summary


def series(signal):
    time = np.cumsum(np.random.default_rng(3).uniform(0.002, 0.01, 2000))
    return {"time": time, "vrms": signal(time)}


def test_period_and_extremes_between_samples():
    found = periodic_summary(
        series(lambda t: 5 + 2 * np.sin(2 * np.pi * t / 0.7) + 9 * np.exp(-3 * t))
    )
    assert found == pytest.approx({"period": 0.7, "vrms_min": 3, "vrms_max": 7}, rel=1e-5)


def test_a_doubled_period_is_found_whole():
    found = periodic_summary(
        series(lambda t: 5 + np.sin(4 * np.pi * t) + 0.3 * np.sin(2 * np.pi * t))
    )
    assert found["period"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    "signal",
    [
        lambda t: 5 + 0 * t,
        lambda t: t,
        lambda t: 5 + np.exp(-t / 3) * np.sin(9 * t),
        lambda t: 5 + np.sin(t**2),
    ],
    ids=["flat", "rising", "damped", "chirp"],
)
def test_other_series_have_no_period(signal):
    assert periodic_summary(series(signal)) == {}
