"""Orders of convergence in space, against exact flows."""

import numpy as np
import pytest
from support import exact
from support.norms import flow_errors

import gpugeo
from gpugeo.verification.benchmarks import references


@pytest.mark.parametrize("case", ["solcx", "solkz"])
def test_orders_in_two_dimensions(case):
    coarse, fine = (
        flow_errors(
            gpugeo.load(case, [f"mesh.cells=[{n},{n}]", "solver.tolerance=1e-11"]),
            getattr(exact, case),
        )
        for n in (32, 64)
    )
    assert np.log2(coarse / fine) == pytest.approx([3, 2], abs=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize(("beta", "sizes"), [(1, (4, 8)), (20, (8, 16))])
def test_orders_for_burstedde(beta, sizes):
    flow, solution = exact.burstedde(beta)
    coarse, fine = (
        flow_errors(
            {"mesh": {"cells": [n] * 3}, "flow": flow, "solver": {"tolerance": 1e-12}}, solution
        )
        for n in sizes
    )
    velocity_order, pressure_order = np.log2(coarse / fine)
    assert velocity_order > 2.9
    assert pressure_order > 1.9


@pytest.mark.parametrize("case", ["solcx", "solkz"])
def test_reference_vrms_is_that_of_the_exact_flow(case):
    line, weights = np.polynomial.legendre.leggauss(40)
    line, weights = np.concatenate([line + 1, line + 3]) / 4, np.tile(weights, 2) / 4
    (u, w), _ = getattr(exact, case)(*np.meshgrid(line, line))
    vrms = np.sqrt(weights @ (u**2 + w**2) @ weights)
    assert references()[case]["values"]["vrms"] == pytest.approx(vrms, rel=1e-7)
