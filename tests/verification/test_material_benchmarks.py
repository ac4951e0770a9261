"""The cases with materials, on meshes coarse enough for a test. `gpugeo verify` runs them whole."""

import pytest
from support.runs import run_case

from gpugeo.verification.benchmarks import readings, references

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("method", ["particles", "field"])
def test_the_first_overturn_of_van_keken(method):
    result = run_case("van_keken_rt", "mesh.cells=[50,50]", "time.end=260", f"composition={method}")
    found = readings(result, references()["van_keken_rt"])
    assert found["vrms at first peak"] == pytest.approx(0.003092, rel=0.01)
    assert found["time at first peak"] == pytest.approx(209, rel=0.02)
    assert result.history["volume_light"] == pytest.approx(0.2 * 0.9142, rel=1e-3)
    assert (
        0
        <= result.fields["fraction_light"].min()
        <= result.fields["fraction_light"].max()
        <= 1 + 1e-15
    )


def test_the_punch_and_its_slip_lines():
    result = run_case("punch", "adapt.max_level=4")
    assert result.diagnostics["force_top_z"] == pytest.approx(-5.141593 / 9, rel=0.03)
    assert result.diagnostics["block_speed"] == pytest.approx(0.5**0.5, rel=0.03)
    fields = result.fields
    centres = fields["cell_nodes"][fields["level"] == 4, 4]
    assert fields["z"][centres].min() > 0.39
    assert fields["level"][fields["strain_rate"] > 5].min() == 4


def test_a_punch_in_three_dimensions():
    stamp = '{where: "max(x, y) < 0.25", velocity: [0, 0, -1]}'
    words = [
        "mesh.size=[1,1,0.5]",
        "mesh.cells=[8,8,4]",
        "~adapt",
        "~measures",
        "flow.viscosity.value=100",
    ]
    result = run_case("punch", *words, f"flow.walls.top=[{{traction: [0, 0, 0]}}, {stamp}]")
    # A quarter of a square punch, which bears a little more than a strip; the mesh widens it.
    assert 5.14 < -result.diagnostics["force_top_z"] * 16 < 9


@pytest.mark.filterwarnings("ignore:Newton's method stalled")
@pytest.mark.parametrize(("sense", "low", "high"), [(1, 45, 60), (-1, 30, 45)])
def test_band_angles(sense, low, high):
    result = run_case("brick", "mesh.cells=[80,20]", f"params.sense={sense}")
    assert low + 2 < result.diagnostics["band_dip"] < high - 2
