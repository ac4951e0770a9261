"""Reading models: overrides, and files as people save them."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpugeo
from gpugeo.config import loading
from gpugeo.config.loading import case_file
from gpugeo.config.parsing import overrides


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    text = "# Température\n" + case_file("tosi_2").read_text()
    Path("tosi_2.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert gpugeo.load("tosi_2.yaml") == gpugeo.load("tosi_2")


@pytest.mark.parametrize("spelling", ["1e4", "1E+04", "1.d4", "10000", "010000", "'1e4'", "1.0e4"])
def test_spellings_of_a_number(spelling):
    Path("m.yaml").write_text(f"flow: {{rayleigh: {spelling}}}\nheat: {{}}")
    assert gpugeo.load("m.yaml").flow.rayleigh == 1e4


def test_an_override_changes_one_key_and_no_more():
    Path("m.yaml").write_text("flow: {viscosity: 5, walls: {top: no_slip}}\nheat: {initial: 0.5}")
    model = gpugeo.load(
        "m.yaml",
        [
            *("flow.viscosity.maximum=9", "flow.walls.left=open", "+heat.walls.left=2"),
            *("heat.walls.top={flux:1}", "heat.heating=max(0, sin(pi * x))", "~heat.initial"),
            *(
                "flow.force=[0, 'x + 1']",
                "solver=direct",
                "device=cuda",
                "device=cpu",
                "output=minimal",
            ),
        ],
    )
    assert (model.flow.viscosity.value, model.flow.viscosity.maximum) == (5, 9)
    assert {name: wall.kind for name, wall in model.flow.walls.items()} == {
        "top": "no_slip",
        "left": "open",
    }
    held = {name: wall.temperature for name, wall in model.heat.walls.items()}
    assert held == {"bottom": 1, "top": None, "left": 2}
    assert (model.heat.heating, model.heat.initial) == ("max(0, sin(pi * x))", 0)
    assert (model.flow.force, model.solver.method, model.device) == ((0, "x + 1"), "direct", "cpu")
    assert not model.output.picture


def test_params_reach_keys_and_formulas():
    model = gpugeo.load("blankenbach_1a", ["params.width=2", "params.rayleigh=3e4"])
    assert (model.mesh.size, model.flow.rayleigh, model.params["width"]) == ((2, 1), 3e4, 2)


VALUES = st.recursive(
    st.sampled_from(
        ["1", "-1", "0", "null", "true", "x", "1e400", ".nan", "no_slip", "'???'", "''"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(["top", "value", "cells", "1"]), inner).map(
            lambda p: f"{{{p[0]}: {p[1]}}}"
        )
    ),
    max_leaves=4,
)
KEYS = st.sampled_from(
    [
        *("name", "params", "mesh", "mesh.cells", "mesh.grading", "flow", "flow.walls"),
        *("flow.walls.top", "flow.viscosity", "flow.force", "heat", "heat.walls", "heat.walls.top"),
        *("time", "time.end", "solver", "output.dir", "threads", "device"),
    ]
)


@given(KEYS, VALUES, st.booleans())
def test_any_value_gives_a_model_or_a_message(key, value, in_file):
    nested = value
    for name in reversed(key.split(".")):
        nested = f"{{{name}: {nested}}}"
    Path("m.yaml").write_text(nested if in_file else "{}")
    with contextlib.suppress(gpugeo.InputError):
        assert len(gpugeo.load("m.yaml", [] if in_file else [f"{key}={value}"]).mesh.cells) in (
            2,
            3,
        )


@pytest.mark.thorough
@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.one_of(
        st.from_regex(overrides._PLAIN, fullmatch=True),
        st.from_regex(overrides._WORD, fullmatch=True),
        st.sampled_from(["True", "NULL", "inf", "NaN", "info", "007", "1e05", "-0", "-0.0", "e5"]),
    )
)
def test_plain_overrides_are_read_as_hydra_reads_them(text):
    assert repr(overrides.parse_override(f"key={text}")[1]) == repr(
        overrides._by_hydra("key", text)
    )


@pytest.mark.parametrize("name", loading.preset_names("device"))
def test_a_device_file_sets_only_its_own_key(name):
    assert loading._compose_presets((f"device={name}",)) == {"device": name}
    assert gpugeo.load("solcx", [f"device={name}"]).device == name
