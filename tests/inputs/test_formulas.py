"""Formulas: their values, and what they refuse."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.meshes import box_mesh

import gpugeo
from gpugeo.config.parsing.formula import variables_of
from gpugeo.fem.space import Space
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.lattice import Box

X = np.array([0.25, 0.5, 2.0])


def source(text, device, params=None, roots=None):
    return FieldSources(Scope(device, params or {}, roots)).of(text, "key")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", 512 - X**2),
        ("1.d2 * x + .5D-1", 100 * X + 0.05),
        ("0.3 < x <= 2", [0, 1, 1]),
        ("(x > 1) - (x < 0.3)", [-1, 0, 1]),
        ("x > 1 or not x > 0.3", [1, 0, 1]),
        ("1 if x > 0.3 and x < 1 else knob", [7, 1, 7]),
        ("max(x, 0.4, z - 3) + clip(x, 0.3, 1)", [0.7, 1, 3]),
        ("where(x > 1, log(x - 1), depth)", [9.75, 9.5, 0]),
        ("erf(0) + erfc(0) + atan2(1, 1) * 4 - pi + 7 % 4", [4, 4, 4]),
    ],
)
def test_formula_values(cpu, text, expected):
    box = Box(cpu, [np.array([0, 10.0])] * 2)
    assert source(text, cpu, {"knob": 7.0}, box)([X, X]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os').getcwd()", "x.real", "x[0]", "'a'", "lambda: 1", "[x for x in z]"),
        *("open('f')", "(x := 1)", "sin(x=1)", "sin(*x)", "x @ x", "1j", "True", "min(x)", ""),
        *("(" * 300 + "x" + ")" * 300, "-" * 5000 + "x", "x+" * 4000 + "x", "9" * 400),
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(gpugeo.InputError):
        variables_of(text)


def test_huge_powers_overflow_and_do_not_hang(cpu):
    with pytest.raises(gpugeo.InputError, match="is inf at"):
        source("9^9^9^9", cpu)([X, X])


@given(
    st.lists(st.sampled_from([*"xz()+-*/^,<.1e ", "sin", "max", "if", "else", "not"]), max_size=12)
)
def test_any_formula_gives_finite_values_or_a_message(cpu, pieces):
    text = "".join(pieces)
    with contextlib.suppress(gpugeo.InputError):
        if variables_of(text) <= {"x", "z"}:
            assert np.isfinite(source(text, cpu)([X, X])).all()


def test_a_formula_gives_the_same_in_chunks(cpu, monkeypatch):
    space = Space(box_mesh(cpu, [np.linspace(0, 1, 91)] * 2))
    formula = source("a^T * depth + noise(1) + t", cpu, {"a": 2.0}, space.mesh.roots)
    fields = {"T": space.points[0] * space.points[1], "t": 0.5, "strain_rate": None}
    assert formula._rows_in_a_chunk(space.points, fields)
    assert (formula(space.points, **fields) == formula.result(space.points, **fields)).all()


def test_a_term_that_is_switched_off_is_not_evaluated(cpu):
    x = np.linspace(1, 2, 5)
    text = "(count > 0) * x + (count > 1) * log(-x) + (x > 1.6) * 10"
    assert source(text, cpu, {"count": 1.0})([x, x]).tolist() == (x + 10 * (x > 1.6)).tolist()
