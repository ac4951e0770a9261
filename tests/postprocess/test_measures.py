"""Each kind of measure."""

import pytest
from support.runs import run_model


def test_measures():
    bar = "abs(z - 0.5 - 0.5 * (x - 0.5)) < 0.02"
    result = run_model(
        mesh={"cells": [20, 20]},
        materials={"rest": {}, "waist": {"region": "abs(x - 0.5) < 0.1 + (z - 0.4)^2"}},
        measures={
            "average": "x * z",
            "largest": {"kind": "max", "of": "waist"},
            "probe": {"kind": "point", "of": "x^2 + z", "at": [0.31, 0.2]},
            "width": {"kind": "narrowest", "of": "waist", "lower": [0, 0], "upper": [1, 1]},
            "slope": {"kind": "dip", "of": bar},
        },
    )
    expected = {"average": 0.25, "largest": 1, "probe": 0.2961, "width": 0.2, "slope": 26.565}
    assert {name: result.diagnostics[name] for name in expected} == pytest.approx(
        expected, rel=5e-3
    )


def test_the_root_mean_square_on_part_of_a_grid():
    grid = {"kind": "grid_rms", "of": "x", "lower": [0.1, 0], "upper": [0.7, 0.65], "spacing": 0.3}
    found = run_model(
        mesh={"cells": [3, 3]},
        measures={"whole": grid, "diagonal": grid | {"where": "x > z + 0.2"}},
    ).diagnostics
    assert found["whole"] == pytest.approx(((0.1**2 + 0.4**2 + 0.7**2) / 3) ** 0.5)
    assert found["diagonal"] == pytest.approx(((0.4**2 + 2 * 0.7**2) / 3) ** 0.5)
