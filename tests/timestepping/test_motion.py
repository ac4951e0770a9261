"""The one rule by which surfaces, interfaces and elastic stress move with the flow."""

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_case, run_model, run_trial

KYR = 1e3 * 365.25 * 86400
IN_THREE_DIMENSIONS = ["mesh.size=[500 km, 100 km, 550 km]", "mesh.cells=[6,1,7]"]


@pytest.mark.parametrize(
    "overrides",
    [[], ["time.step=10 Myr"], ["surfaces.top.level=471.43 km"], thorough(IN_THREE_DIMENSIONS)],
)
def test_relief_decays_without_ringing_in_long_steps(overrides):
    dim = 3 if overrides is IN_THREE_DIMENSIONS else 2
    crest = f"+particles.paths.crest={[0.0] * (dim - 1) + [400e3]}"
    history = run_trial("long_steps", crest, *overrides).history
    assert history["topography_max"][3:].max() < 20
    # The rock under the crest never comes back up by more than 1% of the relief.
    assert np.diff(history["path_crest_z"]).max() < 10


def test_a_step_of_any_length_keeps_the_sign_of_the_relief():
    for step in (5, 10, 20, 40):
        result = run_trial("long_steps", f"time.step={step} kyr", "time.max_steps=4")
        assert (np.diff(result.history["topography_max"]) < 0).all()
        assert result.topography["topography"][0] > 0


@pytest.mark.parametrize("step", [1, 4])
def test_relief_on_a_maxwell_body_jumps_and_then_creeps(step):
    history = run_trial("elastic_surface", f"time.step={step} kyr").history
    viscous_time, maxwell_time = 2e21 * (2 * np.pi / 200e3) / 33e3, 1e12
    total = viscous_time + maxwell_time
    exact = 100 * viscous_time / total * np.exp(-history["time"][1:] / total)
    assert history["topography_range"][1:] / 2 == pytest.approx(exact, rel=0.005)
    assert history["topography_max"][-1] == pytest.approx(52.75, rel=0.01)


def test_elastic_stress_is_second_order_in_time():
    """A Maxwell body with G = eta = 1 is sheared at the rate sin(t)."""

    def error(steps):
        result = run_model(
            mesh={"cells": [2, 2], "periodic": ["x"]},
            flow={"walls": {"bottom": "no_slip", "top": {"velocity": ["1e-3 * sin(t + 1)", 0]}}},
            materials={"rock": {"shear_modulus": 1}},
            time={"mode": "transient", "end": 1, "step": 1 / steps},
        )
        exact = (np.sin(2) - np.cos(2) - (np.sin(1) - np.cos(1)) / np.e) / 2
        return abs(result.diagnostics["stress_mean"] * 1e3 - exact)

    assert np.log2(error(10) / error(20)) > 1.8


@pytest.mark.parametrize("overrides", [thorough([]), ["time.max_step=10 kyr"]])
def test_an_elastic_beam_springs_back(overrides):
    deflection = 2750 - run_trial("elastic_beam", *overrides).history["path_tip_z"]
    assert deflection.max() > 150
    assert abs(deflection[-1]) < 0.1 * deflection.max()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "overrides",
    [["time.max_step=25 yr"], ["mesh.cells=[20,15]", "time.max_step=25 yr", "time.end=9000 yr"]],
)
def test_a_bent_plate_comes_to_rest_with_a_steady_stress(overrides):
    """The heights are 100 times those under a hundredth of the load, which cuts no cell."""
    history = run_trial("flexure", *overrides).history
    stress = history["stress_max"]
    assert stress[-1] == pytest.approx(stress[len(stress) // 2], rel=0.03)
    assert history["topography_min"][-1] == pytest.approx(-142.7, rel=0.01)
    assert history["topography_max"][-1] == pytest.approx(171.0, rel=0.01)


@pytest.mark.parametrize("height", [21.4, thorough(21.7), thorough(22), thorough(22.6)])
def test_a_plate_has_its_stiffness_wherever_it_lies_on_the_grid(height):
    result = run_case("flexure", f"mesh.size=[50 km, {height} km]", "time.end=1600 yr")
    assert result.diagnostics["topography_range"] / 2 == pytest.approx(0.41897, rel=0.01)


@pytest.mark.parametrize("overrides", [[], thorough(["time.max_step=5 kyr"])])
def test_sticky_air_does_not_slosh(overrides):
    """On 35 x 20 cells the rock rises by 246 m, and under a free surface by 243 m."""
    result = run_trial("sticky_air", *overrides)
    history = result.history
    rise = history["path_a_z"] - 640e3
    assert rise[-1] == pytest.approx(245, rel=0.06)
    assert np.diff(rise).min() > -15
    settled = history["vrms"][history["time"] > 50 * KYR] * KYR / 10
    assert settled == pytest.approx(0.5, rel=0.02)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("top", [600, thorough(600.1), thorough(647)])
def test_sticky_air_is_felt_as_soon_as_it_moves(top):
    result = run_trial("sticky_air_on_cell_face", f"params.top={top} km")
    rise = result.history["path_a_z"] - top * 1e3
    assert 200 < rise[-1] < 320
    assert abs(rise[-1] - rise[len(rise) // 2]) < 20


def test_sticky_air_on_a_field_does_not_slosh():
    result = run_trial("sticky_air", "composition=field")
    assert np.abs(result.history["path_a_z"] - 640e3).max() < 400
    assert (np.diff(result.history["vrms"]) < 0.02 * result.history["vrms"][1:]).all()
    assert not result.summary["warnings"]


def test_sticky_air_on_an_annulus_does_not_slosh():
    """The relief relaxes a thousand times over in a step, so any sloshing would grow."""
    result = run_model(
        mesh={"shape": "annulus", "radii": [1, 2], "cells": [16, 5]},
        flow={"gravity": 1},
        materials={
            "rock": {"density": 1},
            "air": {"region": "r > 1.73 + 0.01 * cos(2 * theta)", "viscosity": 0.01},
        },
        time={"mode": "transient", "step": 5000, "max_steps": 6},
    )
    assert result.history["vrms"][3:].max() < 1e-3 * result.history["vrms"][0]


@pytest.mark.thorough
@pytest.mark.parametrize("averaging", ["auto", "harmonic"])
def test_a_trench_stays_smooth_and_the_box_keeps_its_rock(averaging):
    result = run_trial("subduction_free_surface", f"composition.averaging={averaging}")
    assert np.abs(result.history["topography_mean"]).max() < 20
    assert result.history["topography_max"].max() < 4000
    assert result.history["topography_min"].min() > -30e3
