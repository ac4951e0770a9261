"""An open base, or one with a traction, under a free surface."""

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_model, run_trial

import gpugeo

YEAR = 365.25 * 86400


def test_inflow_makes_up_the_thinning():
    result = run_trial("open_base", "time.max_steps=3")
    assert np.abs(result.history["topography_mean"]).max() < 1e-3


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["time.step=null", "time.end=1 Myr", "time.max_steps=null"],
        thorough(["time.max_steps=80"]),
    ],
)
def test_a_thinning_crust_subsides_by_isostasy(overrides):
    history = run_trial("open_base_rift", *overrides).history
    rate = 0.02 / YEAR / 120e3
    subsidence = 20e3 * (1 - np.exp(-rate * history["time"])) * (1 - 2700 / 3300)
    assert -history["topography_mean"] == pytest.approx(subsidence, rel=0.01, abs=1)
    assert history["topography_range"].max() < 0.01 * subsidence[-1]
    assert history["pbase"] == pytest.approx(history["pbase"][0], rel=1e-3)
    assert history["inflow"][1] == pytest.approx(rate * (40e3 + 20e3 * 2700 / 3300), rel=0.01)


def floating(bottom, dim=2, **sections):
    return {
        "mesh": {"cells": [2] * (dim - 1) + [5]},
        "flow": {"gravity": 1, "walls": {"bottom": bottom}},
        "materials": {"rock": {"density": 2}},
        "surfaces": {"top": {"free": True, "level": 0.7}},
        "time": {"mode": "transient", "step": 0.01, "max_steps": 3},
    } | sections


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_the_rock_floats_as_high_as_a_traction_bears_it(dim):
    base = {"traction": [0] * (dim - 1) + ["1.5 + 2 * t"]}
    history = run_model(**floating(base, dim)).history
    assert history["topography_mean"][1:] == pytest.approx(0.05 + history["time"][1:], rel=1e-4)


def test_an_eroded_column_rebounds():
    result = run_model(**floating("open", erosion=[{"kind": "rate", "rate": -1}]))
    assert result.diagnostics["eroded_volume"] == pytest.approx(0.03)
    assert result.diagnostics["topography_mean"] == pytest.approx(0, abs=1e-6)


def test_a_steady_state_needs_the_traction_to_balance_the_weight():
    steady = {"time": {"mode": "steady"}}
    assert run_model(**floating({"traction": [0, 1.4]}, **steady)).diagnostics["vrms"] < 1e-9
    with pytest.raises(gpugeo.GpugeoError, match="no wall resists the net force"):
        run_model(**floating({"traction": [0, 1]}, **steady))
