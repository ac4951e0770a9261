"""Boundary conditions of the flow, against flows that the elements hold exactly."""

import numpy as np
import pytest
from support.runs import grid, run_model

import gpugeo

MESH = {"cells": [12, 9], "size": [2, 1], "grading": [2, "s^1.5"]}
METHODS = pytest.mark.parametrize("method", ["multigrid", "direct"])


def flow_fields(method="auto", mesh=MESH, **flow):
    return run_model(mesh=mesh, flow=flow, solver={"method": method, "tolerance": 1e-12}).fields


@METHODS
def test_traction_drives_channel_flow(method):
    ends = {
        "left": {"velocity": [None, 0], "traction": [8, None]},
        "right": {"velocity": [None, 0]},
    }
    fields = flow_fields(method, viscosity=2, walls={"all": "no_slip", **ends})
    _, z = grid(fields)
    assert np.allclose(fields["velocity_x"], z * (1 - z), atol=1e-9)
    assert np.allclose(fields["pressure"], 8 - 4 * fields["x_cell"], atol=1e-8)


@METHODS
def test_pure_shear_in_three_dimensions(method):
    mesh = {"cells": [4, 3, 5], "origin": [-1, 0, 2], "size": [2, 1, 1]}
    walls = {"all": {"velocity": ["x", "2 * y", "-3 * z"]}}
    fields = flow_fields(method, mesh, walls=walls)
    x, y, z = grid(fields)
    for name, expected in (("x", x), ("y", 2 * y), ("z", -3 * z)):
        assert np.allclose(fields[f"velocity_{name}"], expected, atol=1e-9)
    assert np.allclose(fields["pressure"], 0, atol=1e-8)


@METHODS
@pytest.mark.parametrize("opened", [["left", "right"], ["top"], ["bottom", "left"], ["all"], []])
def test_a_layered_fluid_stays_at_rest(method, opened):
    fields = flow_fields(method, force=[0, "-10 - 5 * exp(z)"], walls=dict.fromkeys(opened, "open"))
    assert np.abs(fields["velocity_x"]).max() + np.abs(fields["velocity_z"]).max() < 1e-10
    z = fields["z"][::2]
    expected = (-5 * np.diff(z**2) - 5 * np.diff(np.exp(z))) / np.diff(z) + 10 + 5 * np.e
    expected -= 0 if opened else expected @ np.diff(z)
    assert np.allclose(fields["pressure"], expected[:, None], atol=1e-7)


@METHODS
def test_free_translation_is_removed(method):
    walls = {"left": {"velocity": [None, 0]}, "right": {"velocity": [None, 0]}}
    fields = flow_fields(method, force=["cos(pi * z)", 0], walls=walls)
    assert np.allclose(fields["velocity_x"], np.cos(np.pi * grid(fields)[1]) / np.pi**2, atol=3e-5)


@METHODS
def test_a_floating_block_neither_drifts_nor_turns(method):
    pull = {"left": {"traction": [-4, 0]}, "right": {"traction": [4, 0]}}
    fields = flow_fields(method, walls={"all": {"traction": [0, 0]}, **pull})
    x, z = grid(fields)
    assert np.allclose(fields["velocity_x"], x - 1, atol=1e-8)
    assert np.allclose(fields["velocity_z"], 0.5 - z, atol=1e-8)


def test_an_unresisted_force_is_refused():
    with pytest.raises(gpugeo.InputError, match="no wall resists"):
        flow_fields(force=[1, 0], walls={"left": "open", "right": "open"})


def test_a_punch_on_part_of_a_wall():
    top = [{"traction": [0, 0]}, {"where": "abs(x - 1) < 0.25", "velocity": [0, -1]}]
    mesh = {"cells": [16, 8], "size": [2, 1]}
    fields = flow_fields(mesh=mesh, walls={"bottom": "no_slip", "top": top})
    surface, under = fields["velocity_z"][-1], np.abs(fields["x"] - 1) <= 0.25
    assert np.all(surface[under] == -1)
    assert surface[0] > 0.1
    simpson = surface[:-1:2] + 4 * surface[1::2] + surface[2::2]
    assert simpson.sum() == pytest.approx(0, abs=1e-9)


def test_a_moving_lid_does_not_leak_at_its_corners():
    fields = flow_fields(walls={"all": "no_slip", "top": {"velocity": [1, 0]}})
    assert fields["velocity_x"][-1].tolist() == [0] + [1] * 23 + [0]


def test_balanced_inflow_with_a_jump_is_accepted_and_made_exact():
    left = {"velocity": ["where(z > 0.7, 1, -3 / 7)", 0]}
    fields = flow_fields(mesh={"cells": [8, 8]}, walls={"left": left})
    inflow = fields["velocity_x"][:, 0]
    assert (inflow[:-1:2] + 4 * inflow[1::2] + inflow[2::2]).sum() == pytest.approx(0, abs=1e-12)
    assert inflow[-1] == pytest.approx(1, abs=1 / 8)


def test_wall_velocities_follow_time():
    walls = {"all": {"velocity": ["t * x", "-t * z"]}}
    time = {"mode": "transient", "end": 2, "step": 0.5}
    history = run_model(mesh={"cells": [3, 3]}, flow={"walls": walls}, time=time).history
    assert history["vrms"] == pytest.approx(np.arange(5) * 0.5 * np.sqrt(2 / 3))
