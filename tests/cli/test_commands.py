"""The commands, and what they leave in a run's folder."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support.commands import COMMAND, command
from support.marks import thorough
from support.runs import run_case, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.config.loading import preset_names

STEPS = ["time.mode=transient", "time.step=1e-4", "time.max_steps=5", "output.every=2"]


def test_the_folder_holds_what_scripts_rely_on(capsys):
    assert main(["run", "case=tosi_2", "mesh.cells=[6,4]", *STEPS]) == 0
    printed, summary = capsys.readouterr().out, summary_of("runs/tosi_2")
    assert "\x1b" not in printed
    assert f"{summary['diagnostics']['nu_top']:.7g}" in printed
    assert summary.keys() >= {"time", "wall_seconds", "peak_memory_mb"}
    assert summary["solver"].keys() == {"stokes_solves", "stokes_iterations", "stokes_seconds"}
    facts = [summary[name] for name in ("status", "device", "cells", "dofs", "steps")]
    assert facts == ["finished", "cpu", 24, 2 * 13 * 9 + 3 * 24, 5]
    table = np.genfromtxt("runs/tosi_2/diagnostics.csv", delimiter=",", names=True)
    assert table["step"].tolist() == list(range(6))
    assert {name: table[name][-1] for name in summary["diagnostics"]} == summary["diagnostics"]
    assert imread("runs/tosi_2/final.png").std() > 0.1

    assert main(["run", "runs/tosi_2/config.yaml"]) == 0
    assert summary_of("runs/tosi_2-2")["diagnostics"] == summary["diagnostics"]
    assert main(["run", "runs/tosi_2/config.yaml", "params.rayleigh=5"]) == 2


@pytest.mark.parametrize("case", ["solcx", thorough("sinkers")])
def test_a_flow_alone_has_a_picture_and_no_heat(case):
    cells = "mesh.cells=[4,4]" if case == "solcx" else "mesh.cells=[4,1,4]"
    assert main(["run", f"case={case}", cells, r"name=$\bad{$ <b>", "output.dir=out"]) == 0
    assert imread("out/final.png").std() > 0.1
    assert "nu_top" not in summary_of("out")["diagnostics"]


def test_init_brings_a_cases_mesh_along_and_overwrites_none(capsys):
    assert main(["init", "van_keken_1c"]) == main(["init", "van_keken_2a"]) == 0
    assert Path(gpugeo.load("van_keken_2a.yaml").mesh.file).parent == Path.cwd()
    assert Path("subduction_wedge.msh").read_text().startswith("$MeshFormat")
    Path("subduction_wedge.msh").write_text("mine")
    assert main(["init", "van_keken_2b"]) == 2
    assert Path("subduction_wedge.msh").read_text() == "mine"
    assert not Path("van_keken_2b.yaml").exists()


def test_init_gives_a_file_that_runs_like_its_case(capsys):
    assert main(["cases"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == preset_names(
        "case"
    )
    assert main(["init", "solkz"]) == 0
    assert main(["init", "solkz"]) == 2
    assert run_case("solkz.yaml").diagnostics == run_case("solkz").diagnostics


def test_verify_exits_one_on_a_miss(capsys):
    assert main(["verify", "solcx"]) == 0
    assert os.listdir() == []
    assert main(["verify", "blankenbach_1a", "mesh.cells=[4,4]"]) == 1
    assert "MISS" in capsys.readouterr().out


def test_a_terminal_gets_a_bar_with_time_left():
    ours, theirs = pty.openpty()
    words = ["run", "case=tosi_2", "mesh.cells=[6,4]", *STEPS, "output.picture=false"]
    process = subprocess.Popen(
        [*COMMAND, *words], stdout=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    while b"Finished" not in shown:
        shown += os.read(ours, 4096)
    assert process.wait() == 0
    os.close(ours)
    assert b"left" in shown
    assert "━".encode() in shown


def test_help_does_not_wait_for_numpy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpugeo", "--help"],
        capture_output=True,
        text=True,
    )
    assert "resume" in result.stdout
    assert "numpy" not in result.stderr
    assert Path("runs").exists() is False


def test_a_small_run_loads_no_library_that_it_does_not_need():
    words = "run", "case=solcx", "mesh.cells=[4,4]", "device=cpu", "output.picture=false"
    said = command(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in said.stderr.splitlines()}
    assert said.returncode == 0
    assert "zarr.codecs" in loaded
    assert loaded.isdisjoint({"hydra", "matplotlib", "pint", "scipy.sparse"})
