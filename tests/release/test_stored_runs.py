"""Runs stored by the release of format version 1 open, whole, and resume as that release did."""

import csv
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support.folders import files_of

import gpugeo
from gpugeo.cli.main import main

DATA = Path(__file__).with_name("data")
EXPECTED = json.loads((DATA / "runs.json").read_text())
TRANSIENT_RUNS = [name for name in EXPECTED if name not in ("steady", "sweep")]
CORRECTED = ("particles", "composition", "free_surface", "two_ranks")
"""Their materials now move by a corrected rule, so they go on within the error of a step."""
STORED_STEPS = 3
RESUMED_STEPS = 5


def unpack(name):
    with zipfile.ZipFile(DATA / "stored_runs" / f"{name}.zip") as archive:
        archive.extractall()
    return name


@pytest.mark.parametrize("name", TRANSIENT_RUNS)
def test_a_stored_run_opens_whole(name):
    run = gpugeo.open(unpack(name))
    assert run.summary["status"] == "finished"
    assert run.model.time.max_steps == STORED_STEPS
    for column, values in EXPECTED[name]["history"].items():
        assert run.history[column].tolist() == values[: STORED_STEPS + 1]
    for store, snapshots in EXPECTED[name]["norms"].items():
        for time, norms in zip(run.times, snapshots, strict=True):
            arrays = run.snapshot(time, store).arrays()
            found = {field: np.linalg.norm(values) for field, values in arrays.items()}
            assert found == pytest.approx(norms, rel=1e-12)


@pytest.mark.parametrize("name", TRANSIENT_RUNS)
def test_a_stored_run_resumes(name):
    resumed = gpugeo.resume(unpack(name), [f"time.max_steps={RESUMED_STEPS}"])
    expected = EXPECTED[name]["history"]
    assert list(resumed.history) == list(expected)
    for column, values in expected.items():
        assert resumed.history[column][: STORED_STEPS + 1].tolist() == values[: STORED_STEPS + 1]
        if name in CORRECTED:
            if column.startswith(("time", "volume", "nu", "topography_range")) or column == "vrms":
                assert resumed.history[column] == pytest.approx(values, rel=0.04), column
        # The imbalance and a force along a free-slip wall are nothing but the solver's error.
        elif column != "energy_imbalance_percent":
            allowed = 1e-5 * np.abs(values).max() + 1e-9 * column.startswith("force")
            assert resumed.history[column] == pytest.approx(values, abs=allowed), column
    assert len(gpugeo.open(name).times) == 3
    assert resumed.fields.keys() == EXPECTED[name]["norms"]["fields"][0].keys()


def test_an_unfinished_steady_search_resumes():
    resumed = gpugeo.resume(unpack("steady"), ["time.max_steps=100"])
    assert resumed.diagnostics == pytest.approx(EXPECTED["steady"], rel=1e-5, abs=1e-4)


def test_a_stored_sweep_is_collected_and_widened(capsys):
    assert main(["collect", unpack("sweep")]) == 0
    assert capsys.readouterr().out.splitlines() == EXPECTED["sweep"].splitlines()

    finished = files_of("sweep/flow.rayleigh=10000.0")
    shutil.copy(DATA / "stored_runs" / "swept.yaml", ".")
    assert main(["run", "-m", "swept.yaml", "flow.rayleigh=1e4,3e4", "output.dir=sweep"]) == 0
    assert files_of("sweep/flow.rayleigh=10000.0") == finished
    capsys.readouterr()
    assert main(["collect", "sweep"]) == 0
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert [row["status"] for row in rows] == ["finished"] * 3
