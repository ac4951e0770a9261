"""Heat on its own, against exact solutions."""

import numpy as np
import pytest
from support.runs import grid, run_model

SMALL = {"cells": [4, 10], "grading": 2}


@pytest.mark.parametrize("cells", [[4, 10], [3, 2, 5]])
def test_internal_heating_and_a_basal_flux(cells):
    walls = {"top": 0, "bottom": {"flux": 3}}
    heat = {"heating": 4, "diffusivity": 2, "walls": walls}
    result = run_model(mesh={"cells": cells, "grading": 2}, heat=heat)
    z = grid(result.fields)[-1]
    assert np.allclose(result.fields["temperature"], 1.5 * (1 - z) + 1 - z**2, atol=1e-6)
    assert result.diagnostics["nu_top"] == pytest.approx(7)
    assert result.diagnostics["nu_bottom"] == pytest.approx(3)


def test_conduction_has_a_nusselt_number_of_one_in_any_units():
    heat = {"diffusivity": 1e-6, "walls": {"top": 273, "bottom": 1600}, "initial": 500}
    result = run_model(mesh={"cells": [4, 6], "size": [3e5, 1e5]}, heat=heat)
    for name in ("nu_top", "nu_bottom", "q1", "q2", "q3", "q4"):
        assert result.diagnostics[name] == pytest.approx(1, rel=1e-6)
    assert result.profiles["temperature"] == pytest.approx(1600 - 1327e-5 * result.profiles["z"])


def test_side_walls_can_be_held():
    diagnostics = run_model(mesh=SMALL, heat={"walls": {"left": 2, "right": 0}}).diagnostics
    assert [diagnostics[f"nu_{w}"] for w in ("left", "right", "top")] == pytest.approx([1, 1, 0])


@pytest.mark.parametrize("stepping", ["error", "courant"])
def test_a_mode_decays_at_its_rate(stepping):
    heat = {"initial": "sin(pi * z)", "walls": {"top": 0, "bottom": 0}}
    time = {"mode": "transient", "end": 0.1, "stepping": stepping}
    result = run_model(mesh={"cells": [2, 32]}, heat=heat, time=time)
    decay = np.exp(-0.1 * np.pi**2)
    assert result.history["time"][-1] == 0.1
    assert result.diagnostics["t_mean"] == pytest.approx(2 / np.pi * decay, rel=2e-3)
    assert result.diagnostics["nu_top"] == pytest.approx(np.pi * decay, rel=2e-3)


def test_walls_and_heating_follow_time():
    heat = {"initial": "z^2", "heating": "2 * t - 2", "walls": {"all": "z^2 + t^2"}}
    fields = run_model(mesh=SMALL, heat=heat, time={"mode": "transient", "end": 1}).fields
    assert np.allclose(fields["temperature"], grid(fields)[1] ** 2 + 1, atol=1e-5)


def test_an_insulated_box_gains_what_enters_through_part_of_a_wall():
    heat = {"walls": {"left": [{"where": "z < 0.5", "flux": 4}]}}
    result = run_model(mesh=SMALL, heat=heat, time={"mode": "transient", "end": 0.25})
    assert result.diagnostics["t_mean"] == pytest.approx(0.5, rel=1e-6)


def test_upwinding_keeps_an_unresolved_layer_from_polluting_the_rest():
    flow = {"walls": {"all": {"velocity": [0, 2000]}}}
    fields = run_model(mesh={"cells": [16, 16]}, flow=flow, heat={}).fields
    assert np.abs(fields["temperature"][fields["z"] < 0.75] - 1).max() < 1e-3


def test_heat_flow_in_a_large_si_box_stays_finite():
    result = run_model(
        mesh={"size": [1e7] * 3, "cells": [2, 2, 2]},
        heat={"initial": "1e3 * sin(z / 2e6)", "diffusivity": 1e3},
        time={"mode": "transient", "max_steps": 0},
    )
    assert np.isfinite(result.diagnostics["nu_top"])


@pytest.mark.parametrize(
    ("heat", "top", "bottom"),
    [
        ({"initial": "1 - z + 0.5 * sin(pi * z)"}, 1 + np.pi / 2, 1 - np.pi / 2),
        ({"initial": "1 - z", "heating": "30 * sin(pi * z)"}, 1, 1),
        (
            {"initial": "1 - z", "heating": 30, "walls": {"bottom": "1 + 30 * t", "top": "30 * t"}},
            1,
            1,
        ),
    ],
)
def test_the_first_nusselt_numbers_count_the_heat_that_is_stored(heat, top, bottom):
    result = run_model(
        mesh={"cells": [2, 8]}, heat=heat, time={"mode": "transient", "max_steps": 0}
    )
    found = result.diagnostics["nu_top"], result.diagnostics["nu_bottom"]
    assert found == pytest.approx((top, bottom), abs=1e-3)
