"""Runs that share their launches: each as if it were alone."""

import os
import signal
from pathlib import Path

import pytest
from support.marks import thorough
from support.runs import assert_same_run, run_case, small_version, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.simulation.ensemble import batches

QUIET = "output.picture=false", "device=cpu", "threads=2"
LID = "mesh.cells=[10,8]", "time.max_steps=5"


def together(case, shared, own):
    return gpugeo.run_ensemble(gpugeo.load(case, [*QUIET, *shared, word]) for word in own)


@pytest.mark.parametrize(
    ("case", "shared", "own"),
    [
        ("tosi_5a", LID, ["params.rayleigh=30", "params.yield_stress=1", "time.max_steps=2"]),
        thorough(
            "tosi_5a",
            LID,
            ["solver=direct", "params.contrast_temperature=1e8", "params.rayleigh=9"],
        ),
        thorough(
            "blankenbach_1a", ["mesh.cells=[8,8]"], ["params.rayleigh=100", "params.rayleigh=3e4"]
        ),
        thorough(
            "van_keken_rt",
            small_version("van_keken_rt"),
            ["particles.per_cell=9", "time.courant=2"],
        ),
    ],
    ids=["stepped", "mixed solvers", "steady", "particles"],
)
def test_members_match_their_lone_runs_bit_for_bit(case, shared, own):
    members = together(case, shared, own)
    assert len({member.folder for member in members}) == len(own)
    for member, word in zip(members, own, strict=True):
        assert_same_run(member, run_case(case, *shared, word), 0)


@pytest.mark.thorough
def test_launches_on_a_gpu_do_not_grow_with_the_members(emulated):
    shared = [
        "mesh.cells=[6,5]",
        "time.mode=transient",
        "time.max_steps=2",
        "time.stepping=courant",
        "device=cuda",
    ]
    launches = []
    own = [f"params.rayleigh={rayleigh}" for rayleigh in (600, 1000, 700, 800, 900, 950)]
    for count in (2, 6):
        emulated.counts.clear()
        members = together("tosi_1", shared, own[:count])
        launches.append(emulated.counts["kernels"] + emulated.counts["graphs"])
    assert launches[1] <= 1.1 * launches[0]
    assert len({member.summary["time"] for member in members}) == 6
    assert_same_run(members[3], run_case("tosi_1", *shared, own[3], "device=cpu"), 1e-6)


def test_a_member_that_fails_leaves_the_others_alone():
    own = ["solver.max_iterations=1", "heat.initial=log(x - 2)", "params.rayleigh=50"]
    stalled, refused, sound = together("tosi_5a", LID, own)
    assert isinstance(stalled, gpugeo.SolveError)
    assert isinstance(refused, gpugeo.InputError)
    assert_same_run(sound, run_case("tosi_5a", *LID, own[2]), 0)


@pytest.mark.thorough
def test_a_signal_leaves_every_member_a_checkpoint(monkeypatch):
    def stepped(self, state, progress):
        if state.step == 2:
            os.kill(os.getpid(), signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr("gpugeo.simulation.driver.Observer.stepped", stepped)
        with pytest.raises(KeyboardInterrupt):
            together("tosi_5a", LID, ["output.dir=a", "output.dir=b"])
    alone = run_case("tosi_5a", *LID)
    for folder in "ab":
        assert (summary_of(folder)["status"], summary_of(folder)["steps"]) == ("interrupted", 2)
        assert_same_run(gpugeo.resume(folder), alone, 0)


def test_only_models_on_one_fixed_mesh_share_a_batch():
    words = [f"mesh.cells=[{n},{n}]" for n in (8, 9, 8, 8, 9)] + [
        "adapt={criteria:[jump],max_cells:99}"
    ] * 2
    models = [gpugeo.load("tosi_1", [word, "device=cpu"]) for word in words]
    assert list(batches(models)) == [[0, 2, 3], [1, 4], [5], [6]]
    assert list(batches(models[:5], most=2)) == [[0, 2], [1, 4], [3]]


SWEEP = ["run", "-m", "case=tosi_5a", *LID, *QUIET, "hydra/launcher=ensemble", "output.dir=out"]


@pytest.mark.thorough
def test_a_sweep_as_an_ensemble_has_a_folder_and_a_log_a_job(capsys):
    assert main([*SWEEP, "params.rayleigh=40,80"]) == 0
    logs = sorted(Path("out").glob("*/log.txt"))
    assert [f"folder: {log.parent}" in log.read_text() for log in logs] == [True, True]
    assert "folder:" not in capsys.readouterr().out

    assert main([*SWEEP, "params.rayleigh=40,80", "time.max_steps=7"]) == 0
    resumed = gpugeo.resume(logs[0].parent)
    assert_same_run(resumed, run_case("tosi_5a", *LID, "time.max_steps=7", "params.rayleigh=40"), 0)


@pytest.mark.parametrize("setting", ["n_jobs=0", "n_jobs=some", "partition=gpu"])
def test_a_bad_setting_is_refused_before_any_work(capsys, setting):
    assert main([*SWEEP, "params.rayleigh=40,80", f"hydra.launcher.{setting}"]) == 2
    assert f"hydra.launcher.{setting.partition('=')[0]}" in capsys.readouterr().err
    assert not Path("out").exists()
