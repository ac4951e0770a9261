"""The patterns that start a run: harmonics, boundary layers and noise."""

import math

import numpy as np
import pytest
from scipy.special import lpmv

from gpugeo.config.checks.model import check_model
from gpugeo.problem.problem import Problem

RADII = [1.22, 2.22]


def initial(formula, **mesh):
    problem = Problem(
        check_model(
            {
                "mesh": mesh,
                "heat": {"initial": formula, "walls": {}},
                "time": {"mode": "transient", "end": 1},
            }
        )
    )
    return problem.space.coordinates().T, problem.initial_temperature()


@pytest.mark.parametrize(("degree", "order"), [(0, 0), (3, 2), (4, 0), (7, -3), (12, 12)])
def test_spherical_harmonics(degree, order):
    (x, y, z), values = initial(
        f"harmonic({degree}, {order})", shape="shell", radii=RADII, cells=[2, 1]
    )
    m, angle = abs(order), abs(order) * np.arctan2(y, x)
    norm = (
        (2 * degree + 1)
        * math.factorial(degree - m)
        / (2 * np.pi * (1 + (m == 0)) * math.factorial(degree + m))
    )
    legendre = (-1) ** m * lpmv(m, degree, z / np.sqrt(x * x + y * y + z * z))
    assert values == pytest.approx(
        norm**0.5 * legendre * (np.sin(angle) if order < 0 else np.cos(angle)), abs=1e-7
    )


def test_boundary_layers_and_seeded_noise():
    (_, z), layered = initial("layers(0.05)", cells=[1, 10])
    assert [layered[z == height][0] for height in (0, 0.5, 1)] == pytest.approx([1, 0.5, 0])
    first, again, other = (initial(f"noise({seed})", cells=[50, 50])[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert (first.mean(), first.var()) == pytest.approx((0, 1 / 3), abs=0.02)
    assert np.abs(np.corrcoef([first[1:], first[:-1], other[1:]]) - np.eye(3)).max() < 0.04
