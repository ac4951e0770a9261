"""Orders of convergence in time, and growth rates."""

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_case

import gpugeo


def final_temperature(case, *overrides):
    result = run_case(case, "time.mode=transient", "mesh.cells=[12,12]", *overrides)
    assert result.summary["time"] == gpugeo.load(case, overrides).time.end
    return result.fields["temperature"]


@pytest.mark.thorough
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


@pytest.mark.thorough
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
    [
        thorough(1e4, 1, 1e-6, 0.02),
        (1e3, 2**0.5, 1e-4, 0.2),
        (500, 1, 1e-3, 0.2),
        thorough(1e5, 2, 1e-8, 0.003),
    ],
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
