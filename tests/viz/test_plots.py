"""Plotting and reporting on runs."""

import ctypes.util
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.models import SHEAR
from support.runs import run_case, run_model, small_version

import gpugeo
from gpugeo.cli.main import main
from gpugeo.viz.field import View, section_figure


@pytest.fixture(scope="module")
def rift(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rift")
    return run_case("rift_3d", *small_version("rift_3d"), f"output.dir={folder}").folder


def test_axes_carry_units_and_viscosity_is_logarithmic():
    run = gpugeo.open(run_model(**SHEAR).folder)
    panel, bar = section_figure(run, View("viscosity")).axes
    assert (panel.get_xlabel(), panel.get_xlim()) == ("x (km)", (0, 200))
    assert (bar.get_ylabel(), bar.get_yscale()) == ("viscosity (Pa s)", "log")
    panel, bar = section_figure(run, View("speed")).axes
    assert bar.get_ylabel() == "speed (cm/yr)"
    assert panel.collections[0].get_array()[-1].data == pytest.approx(1)
    assert main(["plot", str(run.folder), "--animate", "--field", "temperature"]) == 0
    assert Image.open(run.folder / "plots" / "temperature.gif").n_frames == 3


def test_convection_that_yields_is_drawn_by_its_temperature():
    result = run_case("tosi_2", *small_version("tosi_2"))
    assert result.fields["yielding"].max() > 0
    _, bar = section_figure(gpugeo.open(result.folder), View()).axes
    assert bar.get_ylabel() == "temperature"


@pytest.mark.thorough
def test_each_overlay_changes_a_slice(rift):
    pictures = set()
    for overlay in ("none", "mesh", "arrows", "surfaces", "particles"):
        words = "--field", "density", "--slice", "x=5 km", "--overlay", overlay, "-o", "a.png"
        assert main(["plot", str(rift), *words]) == 0
        pictures.add(Path("a.png").read_bytes())
    assert len(pictures) == 5


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["--field", "temprature"], "Did you mean 'temperature'"),
        (["--slice", "y=1e9"], "y runs from"),
        (["--slice", "up"], "Give an axis"),
        (["--series", "speed"], "no diagnostic"),
        (["--time", "soon"], "Give a number"),
        (["-o", "notes.txt"], "ends in .png"),
    ],
)
def test_bad_options_are_named(rift, capsys, words, text):
    assert main(["plot", str(rift), *words]) == 2
    assert text in capsys.readouterr().err


@pytest.mark.thorough
@pytest.mark.skipif(not ctypes.util.find_library("OSMesa"), reason="needs libosmesa6")
def test_a_view_in_3d(rift):
    assert main(["plot", str(rift), "--3d", "--field", "temperature", "-o", "view.png"]) == 0
    pixels = np.array(Image.open(io.BytesIO(Path("view.png").read_bytes())).convert("L"))
    assert 0.1 < (pixels < 250).mean() < 0.9


@pytest.mark.thorough
def test_a_crash_of_opengl_says_what_to_install(rift, monkeypatch, capsys):
    monkeypatch.setattr(
        subprocess, "run", lambda words, **_: subprocess.CompletedProcess(words, -11, "", "")
    )
    assert main(["plot", str(rift), "--3d"]) == 1
    assert "libosmesa6" in capsys.readouterr().err


def report_of(folder):
    assert main(["report", str(folder)]) == 0
    return Path(folder, "report.html").read_text()


@pytest.mark.thorough
def test_a_report_has_every_part(rift):
    text = report_of(rift)
    for words in (
        "Stress against pressure",
        "facets of moho",
        "cells at level",
        "moving materials",
        "numpy",
    ):
        assert words in text
    assert "published" not in text.partition("<pre>")[0]


@pytest.mark.thorough
def test_published_values_are_shown_for_the_case_alone():
    assert "4.884409" in report_of(run_case("blankenbach_1a", "mesh.cells=[8,8]").folder)


@pytest.mark.thorough
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_failed_runs_report_loads_in_a_browser_and_text_stays_text():
    name = "<script>document.title='run'</script>"
    failing = SHEAR["heat"] | {"heating": "1e-20 * sqrt(5e13 - t)"}
    with pytest.raises(gpugeo.SolveError):
        run_model(**SHEAR | {"heat": failing}, name=name, description="<img src=x>")
    (folder,) = Path("runs").iterdir()
    report_of(folder)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"
    options = "--headless", "--no-sandbox", "--enable-logging=stderr", "--user-data-dir=profile"
    address = (folder / "report.html").absolute().as_uri()
    shown = subprocess.run(
        ["chromium", *offline, *options, "--dump-dom", address],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<h1>&lt;script&gt;document.title='run'&lt;/script&gt;</h1>" in shown.stdout
    assert "Status: failed" in shown.stdout and "heat.heating" in shown.stdout
    assert {source[:10] for source in re.findall(r'<img[^>]*src="?([^ >]*)', shown.stdout)} == {
        "data:image"
    }
    assert "CONSOLE" not in shown.stderr
