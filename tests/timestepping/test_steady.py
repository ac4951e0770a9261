"""The steady search, and its judgement of stability."""

import pytest
from support.runs import run_case


@pytest.mark.thorough
def test_time_stepping_reaches_the_steady_solvers_answer():
    steady = run_case("blankenbach_1a", "mesh.cells=[12,12]").diagnostics
    stepped = run_case("blankenbach_1a", "mesh.cells=[12,12]", "time.mode=transient", "time.end=1")
    assert stepped.diagnostics == pytest.approx(steady, rel=1e-5, abs=1e-5)


@pytest.mark.thorough
def test_an_oscillating_instability_is_reported():
    with pytest.warns(UserWarning, match="unstable"):
        result = run_case("tosi_5a", "time.mode=steady", "mesh.cells=[24,24]")
    assert result.summary["stable"] is False


def test_unstable_conduction_is_left_and_stable_conduction_kept():
    settings = "blankenbach_1a", "mesh.cells=[16,16]", "params.amplitude=0"
    assert run_case(*settings).diagnostics["nu_top"] == pytest.approx(4.8844, rel=1e-3)
    below_onset = run_case(*settings, "params.rayleigh=750")
    assert below_onset.diagnostics["nu_top"] == pytest.approx(1)
    assert below_onset.summary["stable"]


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["king_eba", "king_ala"])
def test_stepping_reaches_the_steady_state(case):
    words = case, "mesh.cells=[8,8]"
    steady = run_case(*words).diagnostics
    stepped = run_case(*words, "time={mode: transient, end: 2, settled: 1e-4, tolerance: 0.1}")
    assert stepped.summary["time"] < 2
    for name in ("nu_top", "nu_bottom", "vrms"):
        assert stepped.diagnostics[name] == pytest.approx(steady[name], rel=1e-4)


@pytest.mark.thorough
def test_a_steady_search_does_not_excite_gravity_waves():
    result = run_case("heated_cavity", "params.rayleigh=1e6", "mesh.cells=[16,16]")
    assert result.diagnostics["nu_left"] == pytest.approx(8.80, rel=0.01)
