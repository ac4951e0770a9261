"""Viscosity laws, and Picard iteration."""

import numpy as np
import pytest
from support.runs import grid, run_model

import gpugeo
from gpugeo.config.checks.model import check_model
from gpugeo.materials.state import Deformation
from gpugeo.problem.problem import Problem

T, RATE = 0.3, 2.0
FK = {"contrast_temperature": 100, "contrast_depth": 10}


def frank_kamenetskii(z):
    return 100**-T * 10 ** (1 - z / 2)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (5, lambda z: 5 + 0 * z),
        ({"law": "constant", "value": 5}, lambda z: 5 + 0 * z),
        ("exp(T) * depth / strain_rate", lambda z: np.exp(T) * (2 - z) / RATE),
        (lambda z, T: z + T, lambda z: z + T),
        ({"law": "frank_kamenetskii", "value": 3, **FK}, lambda z: 3 * frank_kamenetskii(z)),
        ({"law": "viscoplastic", **FK}, frank_kamenetskii),
        (
            {"law": "viscoplastic", "yield_stress": 4, "plastic_viscosity": 0.1, **FK},
            lambda z: 2 / (1 / frank_kamenetskii(z) + 1 / (0.1 + 4 / np.sqrt(2 * RATE**2))),
        ),
        (
            {"law": "arrhenius", "activation_energy": 6, "activation_volume": 1}
            | {"temperature_offset": 0.2, "reference_temperature": 0.8, "reference_depth": 0.5},
            lambda z: np.exp((8 - z) / 0.5 - 6.5),
        ),
        ({"value": "z", "minimum": 0.5, "maximum": 1.5}, lambda z: np.clip(z, 0.5, 1.5)),
    ],
)
def test_laws(law, expected):
    mesh = {"cells": [2, 3], "size": [1, 2]}
    problem = Problem(check_model({"mesh": mesh, "flow": {"viscosity": law}, "heat": {}}))
    z = problem.space.points[-1]
    materials = problem.right_hand_side(np.full(problem.space.nodes, T), 0.0).materials
    assert materials.viscosity(Deformation(RATE + 0 * z)).mean == pytest.approx(expected(z))


def power_law_channel(**solver):
    ends = {"velocity": [None, 0]}
    flow = {
        "force": [1, 0],
        "viscosity": {"value": "strain_rate^(-2/3)", "maximum": 1e7},
        "walls": {"bottom": "no_slip", "left": ends, "right": ends},
    }
    return run_model(mesh={"cells": [8, 24]}, flow=flow, solver=solver)


@pytest.mark.parametrize("method", ["auto", "picard"])
def test_power_law_channel_flow(method):
    """The stress is 1 - z = 2 r^(1/3), and du/dz = 2 r."""
    fields = power_law_channel(nonlinear=method).fields
    assert np.allclose(fields["velocity_x"], (1 - (1 - grid(fields)[1]) ** 4) / 16, atol=1e-5)


def test_picard_says_when_it_fails():
    with pytest.raises(gpugeo.SolveError, match=r"Picard.*solver\.max_nonlinear_iterations"):
        power_law_channel(nonlinear="picard", max_nonlinear_iterations=2)
