"""The forces on walls, against flows that the elements hold exactly."""

import pytest
from support.runs import run_model


def test_forces_on_walls_and_each_materials_work():
    """Two layers in simple shear, under their own weight."""
    result = run_model(
        mesh={"cells": [4, 4], "size": [2, 1], "periodic": ["x"]},
        flow={"gravity": 10, "walls": {"bottom": "no_slip", "top": {"velocity": [2, 0]}}},
        materials={
            "low": {"density": 3},
            "high": {"region": "z > 0.5", "density": 1, "viscosity": 3},
        },
    )
    expected = {"force_top_x": 6, "force_bottom_x": -6, "force_bottom_z": 40, "force_top_z": 0}
    expected |= {"stress_max": 3, "work_low": 9, "work_high": 3}
    assert {name: result.diagnostics[name] for name in expected} == pytest.approx(
        expected, abs=1e-6
    )


def test_walls_that_meet_each_bear_their_own_pressure():
    result = run_model(
        mesh={"cells": [3, 3, 2]},
        flow={"gravity": 2, "walls": {"all": "no_slip"}},
        materials={"rock": {"density": 3}},
    )
    forces = [
        result.diagnostics[f"force_{name}"]
        for name in ("bottom_z", "left_x", "back_y", "left_z", "bottom_x")
    ]
    assert forces == pytest.approx([6, 3, -3, 0, 0], abs=1e-8)
