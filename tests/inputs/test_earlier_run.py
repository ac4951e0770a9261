"""An earlier run as the first temperature."""

import pytest
from support.marks import thorough
from support.runs import run_case

import gpugeo


@pytest.mark.parametrize(
    ("case", "first", "second"),
    [
        (
            "blankenbach_1a",
            ["mesh.cells=[12,12]"],
            ["mesh.cells=[7,9]", "adapt={criteria:[jump],max_cells:300}"],
        ),
        thorough("annulus", ["mesh.cells=[48,6]"], ["mesh.cells=[61,7]"]),
    ],
)
def test_a_run_starts_from_an_earlier_one_on_another_mesh(case, first, second):
    earlier = run_case(case, *first, "time.check_stability=false")
    start = f"heat.from_run={earlier.folder}", "time.mode=transient", "time.max_steps=0"
    assert run_case(case, *second, *start).diagnostics["vrms"] == pytest.approx(
        earlier.diagnostics["vrms"], rel=2e-3
    )
    halved = run_case(case, *first, *start, "heat.initial=T / 2", "heat.walls.bottom=0.5")
    assert halved.fields["temperature"] == pytest.approx(
        earlier.fields["temperature"] / 2, abs=1e-9
    )
    with pytest.raises(gpugeo.InputError, match=r"heat\.from_run.*does not reach"):
        run_case("blankenbach_1a", "params.width=3", *start)
