"""The strain and the other histories that particles gather."""

import pytest
from scipy.optimize import brentq
from support.runs import run_model, run_trial

PURE_SHEAR = {"walls": {"all": {"velocity": ["x", "-z"]}}}
STRENGTH = 0.5


def under_bingham_stress(rate):
    return 0.2 + rate ** (1 / 3) - STRENGTH


@pytest.mark.parametrize(
    ("rock", "ductile_rate"),
    [
        ({"viscosity": 2.5}, 0.1),
        ({"creep": {"prefactor": 0.8, "exponent": 3}}, 0.1),
        ({"viscosity": "(strain_rate / 0.8)^(1/3) / (2 * strain_rate)"}, 0.1),
        ({"viscosity": 5, "creep": {"prefactor": 16, "exponent": 8}}, 0.05 + 0.0625),
        ({"creep": {"prefactor": 0.8, "exponent": 3}, "maximum_viscosity": 1.25}, 0.2),
        (
            {
                "creep": {"exponent": 3, "prefactor": 1},
                "bingham_stress": 0.2,
                "maximum_viscosity": 1e4,
            },
            None,
        ),
        ({"creep": {"prefactor": 80, "exponent": 3}}, 1.0),
    ],
)
def test_what_does_not_creep_at_the_yield_stress_is_plastic(rock, ductile_rate):
    """The strain rate is 1."""
    ductile_rate = ductile_rate or brentq(under_bingham_stress, 0, 1)
    result = run_model(
        mesh={"cells": [2, 2]},
        flow=PURE_SHEAR,
        materials={"rock": rock | {"plasticity": STRENGTH}},
        measures={"plastic": "plastic_strain"},
        time={"mode": "transient", "end": 0.1, "step": 0.1},
    )
    assert result.history["yielding"] == pytest.approx(1 - ductile_rate, abs=1e-4)
    assert result.diagnostics["plastic"] == pytest.approx(0.1 * (1 - ductile_rate), abs=1e-5)


def test_measures_see_the_history_at_the_end_of_their_step():
    result = run_model(
        mesh={"cells": [2, 2, 2], "periodic": ["x", "y"]},
        flow={"walls": {"bottom": "no_slip", "top": {"velocity": [1, 0, 0]}}},
        materials={"rock": {"viscosity": 3}},
        particles={"fields": {"load": {"rate": "stress"}}},
        measures={"strained": "strain", "loaded": "load"},
        time={"mode": "transient", "end": 1},
    )
    assert result.history["strained"] == pytest.approx(result.history["time"] / 2)
    assert result.history["loaded"] == pytest.approx(3 * result.history["time"])
    assert result.diagnostics["loaded"] == pytest.approx(result.fields["load"].mean())


def test_a_rock_in_si_yields_by_what_creep_leaves():
    found = run_trial("plastic_share").diagnostics
    assert [found["yielding"], found["ep"]] == pytest.approx([0.9, 0.2840], rel=1e-3)
