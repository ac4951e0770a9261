"""Heat and composition, carried on the mesh and on particles."""

import numpy as np
import pytest
from scipy.special import erf
from support.runs import grid, run_model

import gpugeo
from gpugeo.simulation.driver import Observer


class Extremes(Observer):
    low, high = np.inf, -np.inf

    def stepped(self, state, progress):
        self.low, self.high = (
            min(self.low, state.temperature.min()),
            max(self.high, state.temperature.max()),
        )


@pytest.mark.parametrize("particles", [None, {"temperature": True}], ids=["mesh", "particles"])
def test_a_sharp_slab_at_a_cell_peclet_number_of_100(particles):
    model = {
        "mesh": {"size": [2, 1], "cells": [32, 16], "periodic": ["x"]},
        "flow": {"walls": {"all": {"velocity": [1, 0]}}},
        "heat": {
            "initial": "abs(x - 0.3 + 0.4 * z - 0.4) > 0.2",
            "diffusivity": 1 / 1600,
            "walls": {},
        },
        "particles": particles,
        "time": {"mode": "transient", "end": 0.5},
        "output": {"picture": False},
    }
    result = gpugeo.run(model, observer=(seen := Extremes()))
    assert -0.01 < seen.low < seen.high < 1.01
    assert np.ptp(result.history["t_mean"]) < (1e-3 if particles else 1e-9)
    x, z = grid(result.fields)
    across, width = x - 1.2 + 0.4 * z, 2 * np.sqrt(0.5 * 1.16 / 1600)
    exact = 1 - (erf((across + 0.2) / width) - erf((across - 0.2) / width)) / 2
    assert np.abs(result.fields["temperature"] - exact)[4:-4].mean() < 0.012


def test_temperature_on_particles_diffuses_at_the_right_rate():
    result = run_model(
        mesh={"cells": [2, 8]},
        heat={"initial": "sin(pi * z)", "walls": {"top": 0, "bottom": 0}},
        particles={"temperature": True, "paths": {"middle": [0.5, 0.5]}},
        time={"mode": "transient", "end": 0.05, "step": 1e-3},
    )
    decay = np.exp(-(np.pi**2) * result.history["time"])
    assert result.history["path_middle_temperature"] == pytest.approx(decay, rel=5e-3)
    assert result.particles["temperature"] == pytest.approx(
        decay[-1] * np.sin(np.pi * result.particles["z"]), abs=5e-3
    )


def test_composition_diffuses_by_its_lewis_number():
    result = run_model(
        mesh={"cells": [1, 16]},
        heat={"diffusivity": 2},
        materials={"clear": {}, "dyed": {"region": "z < 0.5"}},
        composition={"method": "field", "lewis": 100},
        measures={"crossed": {"kind": "integral", "of": "dyed * (z > 0.5)"}},
        time={"mode": "transient", "end": 0.5, "step": 0.02},
    )
    assert result.diagnostics["crossed"] == pytest.approx(np.sqrt(0.01 / np.pi), rel=0.01)
    assert result.history["volume_dyed"] == pytest.approx(0.5, rel=1e-6)
