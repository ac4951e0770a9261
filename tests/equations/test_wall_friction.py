"""Walls along which the rock slips once the shear stress reaches their strength."""

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_model

import gpugeo

STRENGTH = 0.1 + np.tan(np.radians(20))


@pytest.mark.parametrize("dim", [2, thorough(3)])
@pytest.mark.parametrize(("speed", "stress"), [(0.1, 0.1), (1, STRENGTH), (1e4, STRENGTH)])
def test_a_sheared_layer_sticks_and_then_slips(dim, speed, stress):
    base = {"friction": {"angle": 20, "cohesion": 0.1}}
    result = run_model(
        mesh={"cells": [2] * (dim - 1) + [8], "periodic": ["x", "y"][: dim - 1]},
        flow={
            "gravity": 1,
            "walls": {"top": {"velocity": [speed] + [0] * (dim - 1)}, "bottom": base},
        },
        materials={"rock": {"density": 1}},
    )
    assert -result.diagnostics["force_bottom_x"] == pytest.approx(stress, rel=1e-3)


def test_a_turning_core_drags_the_fluid_with_its_cohesion():
    """The torque 2 pi r^2 stress is that of the cells along the wall, at r from 1 to 17 / 16."""
    core = {"velocity": ["-z", "x"], "friction": {"cohesion": 0.01}}
    result = run_model(
        mesh={"shape": "annulus", "radii": [1, 2], "cells": [16, 16]},
        flow={"walls": {"bottom": core, "top": "no_slip"}},
    )
    torque = result.diagnostics["dissipation"] * 3 * np.pi
    assert torque == pytest.approx(2 * np.pi * 0.01, rel=0.04)


@pytest.mark.thorough
def test_a_pushed_block_meets_the_friction_of_its_weight():
    base = {"friction": {"angle": 15, "pressure": "lithostatic"}}
    walls = {"top": "open", "left": {"velocity": [1, None]}, "right": "open", "bottom": base}
    result = run_model(
        mesh={"cells": [32, 8], "size": [4, 1]},
        flow={"gravity": 1, "walls": walls},
        materials={"rock": {"density": 1, "viscosity": 100}},
    )
    assert -result.diagnostics["force_bottom_x"] == pytest.approx(4 * np.tan(np.pi / 12), rel=0.07)


@pytest.mark.parametrize(
    ("wall", "problem"),
    [
        ({"kind": "free_slip", "friction": {"cohesion": 1}}, "at rest, or has every component"),
        ({"velocity": [None, 0], "friction": {"cohesion": 1}}, "at rest, or has every component"),
        ({"friction": 0}, "no strength"),
        ({"friction": 20}, "flow.gravity"),
        ({"friction": 90}, "under, 90"),
    ],
)
def test_friction_that_cannot_act_is_refused(wall, problem):
    with pytest.raises(gpugeo.InputError, match=rf"flow\.walls\.bottom\.friction.*{problem}"):
        run_model(flow={"walls": {"bottom": wall}})
