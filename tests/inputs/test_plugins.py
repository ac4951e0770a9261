"""Plug-ins, passed in or registered."""

import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from support.paths import ROOT
from support.ranks import finish, launch, needs_mpi, result_in
from support.runs import assert_same_run, run_case, run_model

import gpugeo

EXAMPLE = ROOT / "examples" / "plugin.py"
STEPPING = ["blankenbach_1a", "mesh.cells=[6,5]", "time.mode=transient", "time.max_steps=4"]
THINNING = [*STEPPING, "plugins=[{name: thinning, rate: 2}]", "solver.nonlinear_tolerance=1e-9"]
BOX = {
    "mesh": {"cells": [5, 4]},
    "flow": {"rayleigh": 100, "walls": {"top": "no_slip"}},
    "heat": {"initial": "x * z"},
    "time": {"mode": "transient", "max_steps": 2, "step": 0.01},
}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The example, as a package with an entry point."""
    (record := tmp_path / "thinning-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: thinning\nVersion: 1\n")
    offers = "[gpugeo.plugins]\nthinning = thinning:Thinning\nother = math:pi\n"
    (record / "entry_points.txt").write_text(offers)
    (tmp_path / "thinning.py").write_text(EXAMPLE.read_text())
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def test_the_example_is_short_and_runs(capsys):
    assert len(EXAMPLE.read_text().splitlines()) < 30
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "'thinned': 0." in capsys.readouterr().out


def test_the_example_is_its_formula_and_resumes(installed):
    whole = run_case(*THINNING)
    law = "flow.viscosity.value=(1 + (strain_rate / 2)^2)^-0.2"
    assert whole.history["vrms"] == pytest.approx(
        run_case(*THINNING, "plugins=[]", law).history["vrms"]
    )
    assert whole.history["fastest_yet"][2:].tolist() == whole.history["vrms"][1:-1].tolist()
    part = run_case(*THINNING, "time.max_steps=2")
    assert_same_run(gpugeo.resume(part.folder, ["time.max_steps=4"]), whole, 0)


@pytest.mark.thorough
def test_the_example_on_a_gpu(installed, any_gpu):
    words = *THINNING, "time.max_steps=2"
    assert_same_run(run_case(*words, "device=cuda"), run_case(*words), 1e-6)


@pytest.mark.thorough
@needs_mpi
def test_the_example_on_two_ranks(installed):
    words = *THINNING, "time.max_steps=2", "output.dir=shared", "output=minimal", "device=cpu"
    finish(launch(2, "-m", "gpugeo", "run", *words))
    assert result_in("shared").summary["ranks"] == 2
    assert_same_run(gpugeo.resume("shared", ["time.max_steps=4"]), run_case(*THINNING), 1e-5)


class Physics(gpugeo.Plugin):
    def force(self, axis, T, x):
        return T * x if axis == "x" else 0.0

    def heating(self, z, t):
        return 5 * z + t

    def wall_velocity(self, wall, axis, velocity, x, xp):
        return xp.sin(np.pi * x) if (wall, axis) == ("top", "x") else velocity

    def wall_temperature(self, wall, temperature, t):
        return temperature + t * (wall == "bottom")

    def fields(self, T, viscosity):
        return {"doubled": 2 * viscosity + 0 * T}

    def diagnostics(self, T, mean, largest):
        return {"warmth": mean(T), "hottest": largest(T)}


def test_each_kind_of_physics_matches_its_key():
    walls = {"top": {"velocity": ["sin(pi * x)", 0]}}
    keyed = run_model(
        **BOX
        | {"flow": {"rayleigh": 100, "force": ["T * x", 0], "walls": walls}}
        | {
            "heat": {
                "initial": "x * z",
                "heating": "5 * z + t",
                "walls": {"top": 0, "bottom": "1 + t"},
            }
        }
    )
    plugged = run_model(**BOX, plugins=[Physics()])
    for name, values in keyed.fields.items():
        assert plugged.fields[name] == pytest.approx(values, rel=1e-6, abs=1e-7), name
    assert plugged.fields["doubled"] == pytest.approx(np.full((4, 5), 2))
    assert plugged.diagnostics["warmth"] == pytest.approx(keyed.diagnostics["t_mean"])
    with pytest.raises(gpugeo.InputError, match="model=model"):
        gpugeo.resume(plugged.folder)


def test_callbacks_come_in_order():
    calls = []

    class Listener(gpugeo.Plugin):
        def start(self):
            calls.append("start")

        def before_step(self, step):
            calls.append(f"before {step}")

        def after_step(self, step):
            calls.append(f"after {step}")

        def before_output(self, step):
            calls.append(f"output {step}")

        def after_iteration(self, iteration, residual):
            calls.extend(["iterating"] * (iteration == 1 and residual > 0))

    run_model(
        **BOX | {"flow": {"rayleigh": 100, "viscosity": "1 + strain_rate"}}, plugins=[Listener()]
    )
    step = [f"before {n},iterating,after {n + 1}" for n in (0, 1)]
    assert ",".join(calls) == f"start,iterating,output 0,{step[0]},{step[1]},output 2"


@pytest.mark.parametrize(
    "entry",
    ["os.system", "this:s", "other", "{_target_: this}", "{name: thinning, speed: 1}", "7"],
)
def test_a_file_can_name_only_what_is_registered(installed, entry):
    Path("model.yaml").write_text(f"plugins: [{entry}]\n")
    with pytest.raises(gpugeo.InputError, match=r"plugins\.0"):
        gpugeo.load("model.yaml")
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"viscocity": lambda self: 1}, "Did you mean 'viscosity'"),
        ({"viscosity": lambda self, pressure: 1}, "parameter 'pressure'"),
        ({"viscosity": lambda self, x: x - 0.5}, "positive viscosity"),
        ({"force": lambda self: None}, "returns nothing"),
        ({"diagnostics": lambda self: {"vrms": 1}}, "has this name already"),
        ({"start": lambda self, state: state.update(a=np.ones(2))}, "cannot be checkpointed"),
    ],
)
def test_mistakes_are_named(methods, words):
    with pytest.raises(gpugeo.GpugeoError, match=words):
        run_model(**BOX, plugins=[type("Faulty", (gpugeo.Plugin,), methods)()])
