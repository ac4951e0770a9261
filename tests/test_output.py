"""The commands, and what they leave in a run's folder."""

import os
import pty
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import pyvista
import xarray
from helpers import COMMAND, run_case, summary_of
from matplotlib.image import imread

from gpugeo.cli.main import main
from gpugeo.config.loading import choices

STEPS = ["time.mode=transient", "time.step=1e-4", "time.max_steps=5", "output.every=2"]
MODELS = pytest.mark.parametrize(
    "settings",
    [("tosi_2", "mesh.cells=[6,4]"), ("busse_1a", "mesh.cells=[4,3,5]")],
    ids=["2d", "3d"],
)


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


@MODELS
def test_xarray_opens_the_fields(settings):
    result = run_case(*settings, *STEPS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xarray.open_zarr(result.folder / "fields.zarr")
    assert data.attrs["format_version"] == 1
    assert data.step.values.tolist() == [0, 2, 4, 5]
    assert data.time.values.tolist() == result.history["time"][[0, 2, 4, 5]].tolist()
    assert (data.temperature.sel(z=0) == 1).all()
    assert (data.velocity_x.sel(x=0) == 0).all()
    assert np.array_equal(data.pressure[-1], result.fields["pressure"])


@MODELS
def test_pyvista_opens_the_export_as_a_time_series(settings):
    result = run_case(*settings, *STEPS)
    assert main(["export", str(result.folder)]) == 0
    reader = pyvista.get_reader(result.folder / "export" / "fields.pvd")
    assert reader.time_values == pytest.approx([0, 2e-4, 4e-4, 5e-4])
    reader.set_active_time_point(3)
    mesh, fields = reader.read()[0], result.fields
    up = fields["temperature"].ndim - 1
    assert np.all(mesh["temperature"][mesh.points[:, up] == 0] == 1)
    assert np.array_equal(mesh["velocity"][:, up], fields["velocity_z"].ravel())
    corner = mesh.find_containing_cell([fields["x_cell"][-1] + 1e-3, 1e-3, 1e-3 * (up - 1)])
    assert mesh["pressure"][corner] == fields["pressure"][(0,) * up][-1]


def test_fields_are_saved_at_intervals_of_time():
    result = run_case(
        "tosi_1", "mesh.cells=[4,4]", *STEPS, "output.every=null", "output.interval=3e-4"
    )
    assert xarray.open_zarr(result.folder / "fields.zarr").step.values.tolist() == [0, 3, 5]


@pytest.mark.parametrize("case", ["solcx", "sinkers"])
def test_a_flow_alone_has_a_picture_and_no_heat(case):
    cells = "mesh.cells=[4,4]" if case == "solcx" else "mesh.cells=[4,1,4]"
    assert main(["run", f"case={case}", cells, r"name=$\bad{$ <b>", "output.dir=out"]) == 0
    assert imread("out/final.png").std() > 0.1
    assert "nu_top" not in summary_of("out")["diagnostics"]


def test_init_gives_a_file_that_runs_like_its_case(capsys):
    assert main(["cases"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == choices("case")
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
