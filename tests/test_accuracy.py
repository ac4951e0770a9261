"""Orders of convergence, in space and in time."""

import exact
import numpy as np
import pytest
from helpers import flow_errors as errors
from helpers import run_case

import gpugeo
from gpugeo.verification.benchmarks import references


@pytest.mark.parametrize("case", ["solcx", "solkz"])
def test_orders_in_two_dimensions(case):
    coarse, fine = (
        errors(
            gpugeo.load(case, [f"mesh.cells=[{n},{n}]", "solver.tolerance=1e-11"]),
            getattr(exact, case),
        )
        for n in (32, 64)
    )
    assert np.log2(coarse / fine) == pytest.approx([3, 2], abs=0.1)


@pytest.mark.parametrize(("beta", "sizes"), [(1, (4, 8)), (20, (8, 16))])
def test_orders_for_burstedde(beta, sizes):
    flow, solution = exact.burstedde(beta)
    coarse, fine = (
        errors({"mesh": {"cells": [n] * 3}, "flow": flow, "solver": {"tolerance": 1e-12}}, solution)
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


def final_temperature(case, *overrides):
    result = run_case(case, "time.mode=transient", "mesh.cells=[12,12]", *overrides)
    assert result.summary["time"] == gpugeo.load(case, overrides).time.end
    return result.fields["temperature"]


@pytest.mark.parametrize(
    ("case", "settings", "step"),
    [
        ("blankenbach_1a", ["time.end=0.04"], 4e-4),
        ("tosi_4", ["time.end=0.008", "solver.nonlinear_tolerance=1e-8"], 2e-4),
    ],
)
def test_halving_the_step_cuts_the_error_fourfold(case, settings, step):
    a, b, c = (final_temperature(case, *settings, f"time.step={step / n}") for n in (1, 2, 4))
    assert np.abs(a - b).max() / np.abs(b - c).max() == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(
    ("key", "values", "stepping"),
    [("time.courant", (0.1, 0.05), "courant"), ("time.tolerance", (4e-3, 1e-3), "error")],
)
def test_variable_steps_are_second_order(key, values, stepping):
    reference = final_temperature("blankenbach_1a", "time.end=0.04", "time.step=5e-5")
    loose, tight = (
        final_temperature(
            "blankenbach_1a", "time.end=0.04", f"time.stepping={stepping}", f"{key}={v}"
        )
        for v in values
    )
    ratio = np.abs(loose - reference).max() / np.abs(tight - reference).max()
    assert ratio == pytest.approx(4, abs=0.8)


@pytest.mark.parametrize(
    ("rayleigh", "width", "amplitude", "end"),
    [(1e4, 1, 1e-6, 0.02), (1e3, 2**0.5, 1e-4, 0.2), (500, 1, 1e-3, 0.2), (1e5, 2, 1e-8, 0.003)],
)
def test_onset_growth_rate_with_default_steps(rayleigh, width, amplitude, end):
    history = run_case(
        "blankenbach_1a",
        *(f"params.rayleigh={rayleigh}", f"params.width={width}", f"params.amplitude={amplitude}"),
        *("time.mode=transient", f"time.end={end}", "mesh.cells=[16,16]"),
    ).history
    along, both = (np.pi / width) ** 2, (np.pi / width) ** 2 + np.pi**2
    rate = np.log(history["vrms"][-1] / history["vrms"][0]) / end
    assert rate == pytest.approx(rayleigh * along / both**2 - both, rel=5e-3)
