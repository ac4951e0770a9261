"""What was written against the release still works: its names, arguments, cases and examples."""

import inspect
import json
import runpy
from pathlib import Path

import pytest
from support.marks import quick_among
from support.runs import run_case

import gpugeo

DATA = Path(__file__).with_name("data")
INTERFACE = json.loads((DATA / "interface.json").read_text())
CORRECTED = (
    "brick",
    "crameri_1",
    "crameri_2",
    "drunken_sailor",
    "rift_3d",
    "slab_detachment",
    "spiegelman",
    "van_keken_entrainment",
    "van_keken_rt",
)
"""These have interfaces inside cells, which the release got wrong on meshes this coarse."""
CASES = json.loads((DATA / "cases.json").read_text())


def exported(label):
    found = gpugeo
    for name in label.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.parametrize("label", INTERFACE)
def test_exported_names_take_the_released_arguments(label):
    released = INTERFACE[label]
    for member in released["members"]:
        assert hasattr(exported(label), member)
    assert label.partition(".")[0] in dir(gpugeo)
    if released["positional"] or released["keywords"]:
        signature = inspect.signature(exported(label))
        keywords = {name: name for name in released["keywords"]}
        bound = signature.bind(*released["positional"], **keywords)
        assert all(name == value for name, value in bound.arguments.items())


@pytest.mark.parametrize(
    "case",
    quick_among(
        [case for case in CASES if case not in CORRECTED],
        "annulus",
        "blankenbach_adaptive",
        "busse_1a",
        "heated_cavity",
        "king_ala",
        "solcx",
        "tosi_5a",
    ),
)
def test_a_released_case_file_gives_the_released_result(case):
    expected = CASES[case]["diagnostics"]
    found = run_case(DATA / "cases" / f"{case}.yaml", *CASES[case]["overrides"]).diagnostics
    largest_force = max([0, *(abs(v) for n, v in expected.items() if n.startswith("force"))])
    for name, value in expected.items():
        # The imbalance, and the force along a free-slip wall, are the solver's error alone.
        if name != "energy_imbalance_percent":
            rounding = 1e-6 * largest_force if name.startswith("force") else 1e-7
            assert found[name] == pytest.approx(value, rel=1e-4, abs=rounding), name


@pytest.mark.parametrize("case", quick_among(CORRECTED, "brick", "drunken_sailor", "van_keken_rt"))
def test_a_corrected_case_file_is_the_model_that_is_held_to_published_values(case):
    path = DATA / "cases" / f"{case}.yaml"
    assert gpugeo.load(path) == gpugeo.load(case)
    found = run_case(path, *CASES[case]["overrides"]).diagnostics
    assert found.keys() == CASES[case]["diagnostics"].keys()


@pytest.mark.thorough
def test_the_released_subduction_example_sinks():
    path = DATA / "examples" / "subduction.yaml"
    depth = run_case(path, "adapt.max_level=1", "time.end=1 Myr").history["tip_depth"]
    assert depth[-1] > depth[0] + 1e4


@pytest.mark.thorough
def test_the_released_plugin_example_runs(capsys):
    runpy.run_path(str(DATA / "examples" / "plugin.py"), run_name="__main__")
    assert "'thinned': 0." in capsys.readouterr().out


@pytest.mark.thorough
@pytest.mark.parametrize("example", ["recover_viscosity", "recover_temperature"])
def test_the_released_inversions_cut_their_misfit(example):
    assert runpy.run_path(str(DATA / "examples" / f"{example}.py"))["reduction"] > 100
