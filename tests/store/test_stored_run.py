"""Opening a run, finished or not."""

import numpy as np
import pytest
from support.models import SHEAR
from support.runs import run_model

import gpugeo
from gpugeo.cli.main import main
from gpugeo.simulation.driver import Observer
from gpugeo.viz.curves import profiles_figure

MESHES = pytest.mark.parametrize(
    "adapt", [None, {"criteria": [{"kind": "wall", "wall": "top"}], "max_level": 1}]
)


@MESHES
def test_values_at_any_place_and_time(adapt):
    run = gpugeo.open(run_model(**SHEAR, adapt=adapt).folder)
    assert run.times / 3.15576e13 == pytest.approx([0, 1, 2])
    assert run.fields("1.2 Myr")["step"] == 1
    assert run.fields()["temperature"].attrs["units"] == "K"
    assert run.diagnostics.loc[2, "vrms"] == run.summary["diagnostics"]["vrms"]
    line = run.along([3e4, 0], [3e4, 1.5e5], 7, time=0)
    expected = 300 + 1000 * (1 - line["distance"] / 1e5) ** 2
    assert line["temperature"][:5] == pytest.approx(expected[:5])
    assert np.isnan(line["temperature"][5:]).all()
    grid = run.grid([3, 5], time=0)
    assert grid["temperature"].sel(z=7.5e4).values == pytest.approx([362.5] * 3)
    depth = profiles_figure(run, ["temperature"], 0).axes[0].lines[0].get_xydata()
    assert depth[:, 0] == pytest.approx(300 + depth[:, 1] ** 2 / 10)


@pytest.mark.thorough
@MESHES
def test_a_snapshot_as_a_pyvista_mesh(adapt):
    run = gpugeo.open(run_model(**SHEAR, adapt=adapt).folder)
    assert run.mesh(0)["temperature"].max() == pytest.approx(1300)


def test_a_run_can_be_read_as_it_goes():
    seen = []

    class Reader(Observer):
        def started(self, problem, folder):
            self.run = gpugeo.open(folder.path)
            assert main(["report", str(folder.path)]) == 0
            seen.append((len(self.run.times), len(self.run.diagnostics)))

        def stepped(self, state, progress):
            assert "running" in self.run._repr_html_()
            seen.append((len(self.run.times) <= state.step + 1, len(self.run.diagnostics)))

    gpugeo.run(SHEAR | {"device": "cpu"}, observer=Reader())
    assert seen == [(0, 0), (True, 1), (True, 2), (True, 3)]
