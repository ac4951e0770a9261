"""Published answers from the shipped cases, and the steady solver's judgement."""

import numpy as np
import pytest
from helpers import run_case

import gpugeo
from gpugeo.config.loading import choices
from gpugeo.postprocess.periodic import periodic_summary
from gpugeo.verification.benchmarks import compare, readings, references

QUICK = [case for case in choices("case") if gpugeo.load(case).time.mode == "steady"]
QUICK = [case for case in QUICK if case not in ("brick", "punch", "geoflow")]
"""test_material_benchmarks.py holds the first two to their values; the last takes a minute."""


def test_every_case_has_reference_values():
    assert sorted(references()) == choices("case")


@pytest.mark.parametrize("case", QUICK)
def test_published_values(case):
    result = run_case(case)
    assert [
        c.row() for c in compare(case, readings(result, references()[case])) if not c.passed
    ] == []
    assert result.summary.get("stable", True)
    if case.startswith("blankenbach"):
        assert result.summary["solver"]["stokes_solves"] <= 60


def test_time_stepping_reaches_the_steady_solvers_answer():
    steady = run_case("blankenbach_1a", "mesh.cells=[12,12]").diagnostics
    stepped = run_case("blankenbach_1a", "mesh.cells=[12,12]", "time.mode=transient", "time.end=1")
    assert stepped.diagnostics == pytest.approx(steady, rel=1e-5, abs=1e-5)


def test_an_oscillating_instability_is_reported():
    with pytest.warns(UserWarning, match="unstable"):
        result = run_case("tosi_5a", "time.mode=steady", "mesh.cells=[24,24]")
    assert result.summary["stable"] is False


def test_unstable_conduction_is_left_and_stable_conduction_kept():
    settings = "blankenbach_1a", "mesh.cells=[16,16]", "params.amplitude=0"
    assert run_case(*settings).diagnostics["nu_top"] == pytest.approx(4.8844, rel=1e-3)
    below_onset = run_case(*settings, "params.rayleigh=750")
    assert below_onset.diagnostics["nu_top"] == pytest.approx(1)
    assert below_onset.summary["stable"]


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
