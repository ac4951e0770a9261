"""Published answers from the shipped cases."""

import pytest
from support.marks import thorough_among
from support.runs import run_case

import gpugeo
from gpugeo.config.loading import choices
from gpugeo.verification.benchmarks import compare, readings, references

QUICK = [case for case in choices("case") if gpugeo.load(case).time.mode == "steady"]
QUICK = [case for case in QUICK if case not in ("brick", "punch", "geoflow")]
"""test_material_benchmarks.py holds the first two to their values; the last takes a minute."""


def test_every_case_has_reference_values():
    assert sorted(references()) == choices("case")


@pytest.mark.parametrize(
    "case",
    thorough_among(
        QUICK,
        "blankenbach_1b",
        "blankenbach_1c",
        "blankenbach_remeshed",
        "busse_1a",
        "shell_a1",
        "tosi_1",
        "tosi_3",
    ),
)
def test_published_values(case):
    result = run_case(case)
    assert [
        c.row() for c in compare(case, readings(result, references()[case])) if not c.passed
    ] == []
    assert result.summary.get("stable", True)
    if case.startswith("blankenbach"):
        assert result.summary["solver"]["stokes_solves"] <= 60
