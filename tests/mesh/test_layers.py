"""Cell faces at given depths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.runs import run_model

import gpugeo
from gpugeo.config.checks.model import check_model
from gpugeo.mesh.building import build_roots


@given(st.sets(st.integers(0, 100), max_size=6), st.integers(7, 20), st.sampled_from([1, 4]))
def test_each_depth_gets_a_grid_line(cpu, percents, cells, grading):
    depths = [0.03 * percent for percent in percents]
    mesh = {"cells": [2, cells], "size": [1, 3], "origin": [0, -1], "grading": grading}
    lines = build_roots(check_model({"mesh": mesh | {"layers": depths}}), cpu, None).layer_edges
    assert (len(lines), lines[0], lines[-1]) == (cells + 1, -1, 2)
    assert np.diff(lines).min() > 0
    assert all(np.abs(lines - (2 - depth)).min() < 1e-12 for depth in depths)


def test_under_a_free_surface_depth_counts_from_its_level():
    result = run_model(
        mesh={"cells": [2, 5], "layers": [0.15]},
        flow={"gravity": 1},
        materials={"rock": {"density": 1}},
        surfaces={"top": {"free": True, "level": 0.9}},
    )
    assert result.fields["z"][8] == pytest.approx(0.75)


@pytest.mark.thorough
@pytest.mark.parametrize("radial", [8, 11])
def test_a_jump_in_viscosity_at_660_km(radial):
    """The propagator matrices give this vrms for a load of degree 2."""
    result = run_model(
        mesh={"shape": "shell", "radii": [3480e3, 6370e3], "cells": [8, radial], "layers": [660e3]},
        flow={"rayleigh": 1, "viscosity": "1e21 * (30 if depth > 660e3 else 1)"},
        heat={
            "diffusivity": 1e-6,
            "initial": "1600 + 100 * harmonic(2, 0) * sin(pi * depth / 2890e3)",
            "walls": {"bottom": 1600, "top": 1600},
        },
        time={"mode": "transient", "end": 0},
    )
    assert result.diagnostics["vrms"] == pytest.approx(6.60477e-10, rel=1e-3)


@pytest.mark.parametrize(
    ("layers", "message"), [([1.5], "outside the domain"), ([0.1, 0.2, 0.3], "needs 4 cells")]
)
def test_layers_that_do_not_fit_are_refused(layers, message):
    with pytest.raises(gpugeo.InputError, match=f"mesh.layers: .*{message}"):
        run_model(mesh={"cells": [2, 3], "layers": layers})
