"""Published answers from the shipped cases."""

import pytest
from support.marks import quick_among, thorough
from support.runs import run_case

import gpugeo
from gpugeo.config.loading import preset_names
from gpugeo.verification.benchmarks import compare, readings, references

STEADY = [case for case in preset_names("case") if gpugeo.load(case).time.mode == "steady"]
STEADY = [case for case in STEADY if case not in ("brick", "punch", "geoflow")]
"""test_material_benchmarks.py holds the first two to their values; the last takes a minute."""


def misses(case, result):
    """The rows that `gpugeo verify` would mark."""
    comparisons = list(compare(case, readings(result, references()[case])))
    assert comparisons
    return [comparison.row() for comparison in comparisons if not comparison.passed]


def test_every_case_has_reference_values():
    assert sorted(references()) == preset_names("case")


@pytest.mark.parametrize(
    "case",
    quick_among(STEADY, "blankenbach_1a", "cavity", "king_ala", "sinkers", "solcx", "solkz"),
)
def test_published_values(case):
    result = run_case(case)
    assert misses(case, result) == []
    assert result.summary.get("stable", True)
    if case.startswith("blankenbach"):
        assert result.summary["solver"]["stokes_solves"] <= 60


@pytest.mark.parametrize(
    "case",
    [
        thorough("van_keken_entrainment", minutes=10),
        thorough("tosi_5a", minutes=7),
        thorough("slab_detachment"),
        thorough("crameri_2"),
    ],
)
def test_published_values_in_time(case):
    """Each is run as it is shipped, to its end."""
    assert misses(case, run_case(case)) == []
