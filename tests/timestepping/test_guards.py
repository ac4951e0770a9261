"""The checks after each step, on runs that are made to go wrong."""

import numpy as np
import pytest
from support.runs import run_model

import gpugeo
from gpugeo.timestepping.components.surfaces import TrackedSurfaces

STEPS = {"mode": "transient", "step": 1, "max_steps": 6}


def under_a_lid(speed):
    flow = {"walls": {"all": "no_slip", "top": {"velocity": [speed, 0]}}}
    return run_model(mesh={"cells": [3, 3]}, flow=flow, time=STEPS)


@pytest.mark.parametrize("speed", ["0.1 * cos(pi * t)", "0.1 + 0.05 * cos(pi * t)"])
def test_a_flow_that_swings_from_step_to_step_is_named_once(speed):
    with pytest.warns(UserWarning, match=r"reverse from step to step at step 3.*time\.max_step"):
        assert len(under_a_lid(speed).summary["warnings"]) == 1


@pytest.mark.parametrize("speed", ["sign(2.5 - t)", "cos(0.7 * t)", "1e-9 * cos(pi * t)"])
def test_a_flow_may_turn_round_or_be_noise(speed):
    assert not under_a_lid(speed).summary["warnings"]


def pool(**walls):
    return {
        "mesh": {"cells": [4, 4]},
        "flow": {"gravity": 1, "walls": walls},
        "materials": {"rock": {"density": 1}},
        "surfaces": {"top": {"free": True, "level": 0.6, "relief": "0.05 * cos(pi * x)"}},
        "time": STEPS,
    }


def test_a_surface_that_loses_volume_is_named(monkeypatch):
    move = TrackedSurfaces._move_with_flow

    def leaking(self, surfaces, step):
        moved = move(self, surfaces, step)["top"]
        return {"top": moved.moved_to(moved.points - np.array([0, 2e-3]))}

    monkeypatch.setattr(TrackedSurfaces, "_move_with_flow", leaking)
    with pytest.warns(
        UserWarning, match=r"by step 3 the free surface has had to be raised by 0\.00[56]"
    ):
        result = run_model(**pool())
    assert len(result.summary["warnings"]) == 1
    assert result.history["topography_mean"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        pool(right={"velocity": [0.03, None]}),
        pool(right={"velocity": [0.02, None]})
        | {"surfaces": {"top": {"free": True, "level": 0.95}}},
        pool(bottom={"velocity": [None, 0.02]}, left="open"),
        pool() | {"erosion": [{"kind": "rate", "rate": -0.02}]},
    ],
)
def test_rock_may_cross_the_walls_and_be_eroded(model):
    result = run_model(**model)
    assert abs(result.diagnostics["topography_mean"]) > 0.05
    assert not result.summary["warnings"]


def test_a_surface_that_leaves_the_box_in_the_last_step_fails_the_run():
    model = pool(bottom={"velocity": [None, "-t"]}) | {"time": STEPS | {"max_steps": 1}}
    with pytest.raises(
        gpugeo.SolveError, match=r"surfaces\.top: reaches the bottom of the box, at"
    ):
        run_model(**model)
