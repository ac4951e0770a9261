"""Velocity and temperature prescribed inside regions."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from support.marks import thorough
from support.ranks import needs_mpi, run_on
from support.runs import assert_same_run, grid, run_case, run_model

import gpugeo

TIGHT = {"tolerance": 1e-11}


@pytest.mark.parametrize(
    ("dim", "method"), [(2, "multigrid"), thorough(2, "direct"), thorough(3, "multigrid")]
)
def test_a_plate_in_a_channel_drags_both_layers(dim, method):
    result = run_model(
        mesh={"cells": [2] * (dim - 1) + [8], "periodic": ["x", "y"][: dim - 1]},
        flow={
            "gravity": 3,
            "walls": {"all": "no_slip"},
            "prescribed": [{"region": "0.5 < z < 0.75", "velocity": [2] + [0] * (dim - 1)}],
        },
        materials={"rock": {"density": 1}},
        solver=TIGHT | {"method": method},
    )
    fields = result.fields
    expected = np.interp(grid(fields)[-1], [0, 0.5, 0.75, 1], [0, 2, 2, 0])
    assert fields["velocity_x"] == pytest.approx(expected, abs=1e-8)
    # The plate seals one layer from the other, so nothing holds their levels together exactly.
    pressure = fields["pressure"].reshape(8, -1)[:, 0]
    assert pressure == pytest.approx(3 * (1 - fields["z_cell"]), abs=1e-3)


@pytest.mark.parametrize(
    "physics",
    [{}, {"viscosity": "1 / (0.3 + strain_rate)"}, thorough({"inertia": 30})],
)
def test_a_kinematic_lid_is_a_moving_wall(physics):
    solver = TIGHT | {"nonlinear_tolerance": 1e-9}
    lid = {"velocity": ["1 + x", 0]}
    walled = run_model(
        mesh={"cells": [6, 6]}, flow=physics | {"walls": {"top": lid}}, solver=solver
    )
    covered = run_model(
        mesh={"cells": [6, 9], "size": [1, 1.5]},
        flow=physics | {"prescribed": [lid | {"region": "z > 1"}]},
        solver=solver,
    )
    for name in ("velocity_x", "velocity_z", "pressure"):
        expected = walled.fields[name]
        assert covered.fields[name][: len(expected)] == pytest.approx(expected, abs=1e-6), name


def test_a_turning_ring_drives_couette_flow():
    """Between r = 1.5, which turns at a rate of 1, and r = 2, at rest: u = (4 / r - r) 9 / 7."""
    result = run_model(
        mesh={"shape": "annulus", "radii": [1, 2], "cells": [24, 4]},
        flow={
            "walls": {"top": "no_slip"},
            "prescribed": [{"region": "r < 1.5", "velocity": ["-z", "x"]}],
        },
        measures={"middle": {"kind": "point", "of": "velocity_z", "at": [1.75, 0]}},
    )
    assert result.diagnostics["middle"] == pytest.approx((4 / 1.75 - 1.75) * 9 / 7, rel=1e-3)


def test_one_component_may_stay_free():
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={
            "walls": {"right": "open", "top": "open"},
            "prescribed": [{"region": "x < 2", "velocity": ["x", None]}],
        },
        solver=TIGHT,
    )
    assert result.fields["velocity_z"] == pytest.approx(-grid(result.fields)[1], abs=1e-8)


def test_a_plate_that_moves_through_a_wall_brings_its_material():
    result = run_model(
        mesh={"cells": [8, 8]},
        flow={
            "walls": {"right": "open"},
            "prescribed": [{"region": "z > 0.75", "velocity": ["1 + 0 * t", 0]}],
        },
        materials={"mantle": {}, "plate": {"region": "z > 0.8 and x < 0.25"}},
        particles={"per_cell": 64},
        time={"mode": "transient", "end": 0.5, "step": 0.1},
    )
    assert result.diagnostics["volume_plate"] == pytest.approx(0.2 * 0.75, rel=0.05)


@pytest.mark.parametrize("region", ["z > 0.25 and z < 0.5", {"depth": [0.5, 0.75]}])
def test_heat_is_conducted_from_a_held_layer(region):
    heat = {"walls": {"top": 0}, "prescribed": [{"region": region, "temperature": 3}]}
    result = run_model(mesh={"cells": [2, 8]}, heat=heat)
    expected = np.interp(grid(result.fields)[1], [0.5, 1], [3, 0])
    assert result.fields["temperature"] == pytest.approx(expected, abs=1e-6)


STIRRED = {
    "mesh": {"cells": [6, 6]},
    "flow": {
        "rayleigh": 300,
        "prescribed": [
            {"region": {"centre": [0.45, 0.55], "radius": 0.2}, "velocity": ["5 + 90 * t", 2]}
        ],
    },
    "heat": {"initial": "depth", "prescribed": [{"region": "x + z < 0.4", "temperature": "1 + t"}]},
    "adapt": {
        "criteria": [{"kind": "formula", "where": "x + 20 * t > 0.9"}],
        "max_level": 1,
        "every": 2,
    },
    "time": {"mode": "transient", "step": 0.005, "max_steps": 4},
    "solver": TIGHT,
}


def stirred(*overrides):
    Path("stirred.yaml").write_text(yaml.safe_dump(STIRRED))
    return run_case("stirred.yaml", *overrides)


def test_values_follow_time_on_a_moving_mesh_and_resume():
    whole = stirred()
    x, z = whole.fields["x"], whole.fields["z"]
    assert whole.fields["temperature"][x + z < 0.2] == pytest.approx(1.02)
    assert whole.fields["velocity_x"][np.hypot(x - 0.45, z - 0.55) < 0.1] == pytest.approx(6.8)
    resumed = gpugeo.resume(stirred("time.max_steps=1").folder, ["time.max_steps=4"])
    assert_same_run(resumed, whole, 0)


@pytest.mark.thorough
def test_regions_on_a_gpu(any_gpu):
    assert_same_run(stirred("device=cuda"), stirred(), 1e-6)


@needs_mpi
@pytest.mark.thorough
def test_regions_on_three_ranks():
    alone = stirred()
    assert_same_run(run_on(3, ["stirred.yaml"])[0], alone, 1e-6)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"velocity": [1, 0]}, r"flow.prescribed.0.region: is needed"),
        ({"region": "z > 0.5"}, r"flow.prescribed.0.velocity: is needed"),
        ({"region": "z > 0.5", "velocity": [1, 0, 0]}, r"flow.prescribed.0.velocity"),
        ({"region": "z > 0.99", "velocity": [1, 0]}, r"0.region: .*too thin for the mesh"),
        ({"region": "x < 0.5", "velocity": [1, 0]}, "prescribed regions' edges does not sum"),
    ],
)
def test_a_bad_region_is_refused_before_any_work(entry, message):
    with pytest.raises(gpugeo.InputError, match=message):
        run_model(mesh={"cells": [4, 4]}, flow={"prescribed": [entry]})
    assert not Path("runs").exists()
