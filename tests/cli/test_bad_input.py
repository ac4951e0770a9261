"""Bad input exits 2 before any work, and a failed solve exits 1; both say what to do."""

import os
from pathlib import Path

import pytest
from support.runs import summary_of

from gpugeo.cli.main import main

BOX = ["case=blankenbach_1a", "mesh.cells=[6,6]"]
BOMB = "params:\n  a0: &a0 [1, 1]\n" + "".join(
    f"  a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}]\n" for k in range(20)
)


def refused(capsys, words, fragments):
    before = os.listdir()
    assert main(words) == 2
    message = capsys.readouterr().err
    assert all(fragment in message for fragment in fragments), message
    assert len(message.splitlines()) == 1
    assert os.listdir() == before


@pytest.mark.parametrize(
    ("overrides", "fragments"),
    [
        (["mesh.cels=[4,4]"], ["case blankenbach_1a", "mesh.cels", "Did you mean 'cells'"]),
        (["solvr.method=direct"], ["solvr", "Did you mean 'solver'"]),
        (["params.raleigh=1"], ["params.raleigh", "Did you mean 'rayleigh'"]),
        (["solver.method=multigird"], ["solver.method", "Did you mean 'multigrid'"]),
        (["device=gpu"], ["device", "cpu"]),
        (["time.end=soon"], ["time.end", "Give a number"]),
        (["params.rayleigh=high"], ["params.rayleigh", "Give a number"]),
        (["mesh.cells=8"], ["mesh.cells", "a list"]),
        (["mesh.cells=[8.5,8]"], ["mesh.cells", "whole number"]),
        (["mesh.cells=[0,8]"], ["mesh.cells", "greater than 0"]),
        (["mesh.cells=[8]"], ["mesh.cells", "[nx, nz]"]),
        (["mesh.cells=[4,4,4]"], ["mesh.size", "one for each axis"]),
        (["mesh.cells=[90000,90000]"], ["mesh.cells", "GB of memory", "cells or fewer"]),
        (["mesh.cells=[1e200,1e200]"], ["mesh.cells", "GB of memory"]),
        (["mesh.grading=sin(9 * s)"], ["mesh.grading", "rises"]),
        (["threads=0"], ["threads", "from 1"]),
        (["threads=true"], ["threads", "whole number"]),
        (["flow.viscosity=-1"], ["flow.viscosity", "greater than 0"]),
        (["flow.viscosity=nan"], ["flow.viscosity", "finite"]),
        (["flow.viscosity=z - 0.5"], ["flow.viscosity", "positive"]),
        (["flow.viscosity=sqrt(z - 0.5)"], ["flow.viscosity", "is nan at"]),
        (["params.contrast_temperature=-5"], ["params.contrast_temperature", "greater than 0"]),
        (["params.contrast_depth=nan"], ["params.contrast_depth", "finite"]),
        (["flow.viscosity.yield_stress=1"], ["flow.viscosity.yield_stress", "viscoplastic"]),
        (["flow.viscosity=exp(Temp)"], ["flow.viscosity", "unknown name 'Temp'", "T,"]),
        (["heat.initial=y"], ["heat.initial", "unknown name 'y'"]),
        (["heat.initial=sine(x)"], ["heat.initial", "Did you mean 'sin'"]),
        (["heat.heating=1 / (x - x)"], ["heat.heating", "finite"]),
        (["heat.walls.top={flux:1,temperature:0}"], ["heat.walls.top", "either"]),
        (
            ["heat.walls.top=insulating", "heat.walls.bottom=insulating"],
            ["heat.walls", "transient"],
        ),
        (["flow.walls.left={velocity:[1,0]}"], ["flow.walls", "does not sum to zero", "open"]),
        (
            ["flow.walls.left={velocity:[1,0]}", "flow.walls.right={velocity:[0.999,0]}"],
            ["sum to zero"],
        ),
        (["flow.walls.front=no_slip"], ["flow.walls.front", "no wall"]),
        (["flow.walls.top=noslip"], ["flow.walls.top", "Did you mean 'no_slip'"]),
        (["flow.walls.top={kind:no_slip,where:'x>5'}"], ["flow.walls.top.where", "no face"]),
        (["time.mode=transient", "time.end=null"], ["time.end", "time.max_steps"]),
        (["time.end=1,2"], ["time.end", "several values"]),
        (["name=${oc.env:HOME}"], ["name", "only ${params.NAME}"]),
        (["case=tosi_2"], ["Name one model"]),
        (["mesh.shape=annulus"], ["mesh.size", "does not use"]),
        (["mesh.radii=[1,2]"], ["mesh.radii", "shape: annulus"]),
        (["mesh.periodic=[y]"], ["mesh.periodic", "no y axis"]),
        (["mesh.periodic=[x]", "flow.walls.left=no_slip"], ["flow.walls.left", "no wall"]),
        (["heat.initial=harmonic(2, 1)"], ["heat.initial", "annulus or shell"]),
        (["heat.initial=noise(x)"], ["heat.initial", "whole numbers"]),
        (["heat.initial=r"], ["heat.initial", "unknown name 'r'"]),
        (["heat.initial=T"], ["heat.initial", "heat.from_run"]),
        (["heat.from_run=nowhere"], ["heat.from_run", "holds no run"]),
        (["adapt.criteria=[jump]"], ["adapt.tolerance", "adapt.max_cells"]),
        (["adapt.criteria=[jumps]"], ["adapt.criteria.0", "Did you mean 'jump'"]),
        (["adapt.criteria=[box]"], ["adapt.criteria.0.lower", "needs this"]),
        (
            ["adapt.criteria=[{kind:wall,wall:tpo}]"],
            ["adapt.criteria.0.wall", "Did you mean 'top'"],
        ),
        (["adapt={min_level:5,max_level:3}"], ["adapt.max_level", "from min_level"]),
        (["adapt={min_level:15,max_level:15}"], ["GB of memory"]),
        (["adapt={method:remesh,criteria:[jump],max_cells:99}"], ["adapt.criteria", "curvature"]),
    ],
)
def test_overrides(capsys, overrides, fragments):
    refused(capsys, ["run", *BOX, *overrides], fragments)


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        ("flow: {viscosty: 1}", ["flow.viscosty", "Did you mean 'viscosity'"]),
        ("flow: {_target_: os.getcwd}", ["flow._target_", "unknown key"]),
        ("hydra: {run: {dir: x}}", ["hydra", "unknown key"]),
        ("name: !!python/name:os.getcwd ''", ["line 1", "plain data"]),
        ("name: a\nname: b", ["line 2", "twice"]),
        ("mesh:\n\tcells: [4, 4]", ["line 2", "not valid YAML"]),
        ("name:\u00a0a\nmesh:\n  cells: [4, 4]", ["line 2", "no-break space"]),
        ("heat:\n  initial: 1 \u2212 z", ["heat.initial", "minus sign"]),
        ("", ["no keys"]),
        ("\0\1\2\3", ["plain text"]),
        ("#" * 2**21, ["limit of 1 MiB"]),
        ("params: " + "[" * 5000 + "]" * 5000, ["more than 32 deep"]),
        (BOMB, ["limit of 20000 values"]),
        ("params: &p {a: *p}", ["no finished anchor"]),
        ("params: {a: '${params.a}'}", ["params.a", "not within params"]),
        ("flow: {rayleigh: '${params.ra}'}", ["flow.rayleigh", "no 'ra'"]),
    ],
    ids=range(16),
)
def test_files(capsys, text, fragments):
    Path("bad.yaml").write_text(text)
    refused(capsys, ["run", "bad.yaml"], ["bad.yaml", *fragments])


@pytest.mark.parametrize(
    ("words", "fragments"),
    [
        (["run", "case=tosi2"], ["Did you mean 'tosi_2'"]),
        (["run", "missing.yaml"], ["missing.yaml", "cannot be read"]),
        (["run"], ["Name one model"]),
        (["verify", "solcx", "bussy_1a"], ["Did you mean 'busse_1a'"]),
        (["init", "sinker"], ["Did you mean 'sinkers'"]),
        (["resume", "nowhere"], ["nowhere", "holds no run"]),
        (["export", "."], ["holds no run"]),
    ],
)
def test_commands(capsys, words, fragments):
    refused(capsys, words, fragments)


STEPS = ["time.mode=transient", "time.step=0.001", "output.checkpoint_every=2"]


@pytest.mark.parametrize(
    ("overrides", "fragments", "checkpointed"),
    [
        (["solver.max_iterations=2"], ["Stokes solve", "solver.max_iterations"], False),
        (["time.max_steps=2"], ["steady solve", "time.mode=transient"], True),
        ([*STEPS, "heat.heating=sqrt(0.0045 - t)"], ["Step 5", "heat.heating", "nan"], True),
        ([*STEPS, "flow.viscosity=0.0035 - t"], ["Step 4", "flow.viscosity", "positive"], True),
        (["params.rayleigh=1e300"], ["not finite"], False),
    ],
)
def test_failures(capsys, overrides, fragments, checkpointed):
    assert main(["run", *BOX, *overrides, "output.dir=out"]) == 1
    message = capsys.readouterr().err
    assert all(fragment in message for fragment in fragments), message
    assert summary_of("out")["status"] == "failed"
    assert Path("out/checkpoint.npz").exists() == checkpointed


def test_a_failed_run_resumes_with_a_higher_limit():
    assert main(["run", *BOX, "solver.max_iterations=2", "output.dir=out"]) == 1
    assert main(["resume", "out", "solver.max_iterations=100", "time.max_steps=2"]) == 1
    assert main(["resume", "out", "time.max_steps=99", "output.picture=false"]) == 0
    assert summary_of("out")["status"] == "finished"
