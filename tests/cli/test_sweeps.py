"""Sweeps, with each launcher."""

import csv
import io
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support.commands import COMMAND, command
from support.folders import files_of, rows_of
from support.runs import run_case

from gpugeo.cli.job import _least_busy_gpu
from gpugeo.cli.main import main
from gpugeo.cli.sweeping import _written_out, plan

SMALL = ["case=blankenbach_1a", "mesh.cells=[6,6]", "output=minimal", "device=cpu"]


def collected(capsys, *words):
    capsys.readouterr()
    assert main(["collect", "out", *words]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


@pytest.mark.thorough
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_each_launcher_gives_the_lone_runs_results(capsys, launcher):
    words = [
        "run",
        "-m",
        *SMALL,
        "params.rayleigh=2e3,4e3",
        "output.dir=out",
        f"hydra/launcher={launcher}",
    ]
    result = command(*words)
    assert result.returncode == 0, result.stderr
    rows = collected(capsys, "--plot", "vrms:nu_top")
    assert [(float(row["params.rayleigh"]), row["status"]) for row in rows] == [
        (2e3, "finished"),
        (4e3, "finished"),
    ]
    alone = run_case("blankenbach_1a", *SMALL[1:], "params.rayleigh=4e3").diagnostics
    assert {name: float(rows[1][name]) for name in alone} == alone
    assert sorted(os.listdir()) == ["out", "runs"]
    assert Path("out/sweep.png").exists()


@pytest.mark.thorough
def test_a_bad_job_and_a_killed_one_leave_every_good_result_once(capsys):
    steps = [
        "time.mode=transient",
        "time.step=1e-4",
        "time.max_steps=150",
        "output.checkpoint_every=5",
    ]
    words = ["run", "-m", *SMALL, *steps, "params.contrast_temperature=2,-1,3", "output.dir=out"]
    sweep = subprocess.Popen(
        [*COMMAND, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while sweep.poll() is None and rows_of("out/contrast_temperature=2") < 12:
        time.sleep(0.002)
    children = Path(f"/proc/{sweep.pid}/task/{sweep.pid}/children").read_text().split()
    os.kill(int(children[-1]), signal.SIGKILL)
    assert sweep.wait() == 1
    assert [row["status"] for row in collected(capsys)] == ["interrupted", "failed", "finished"]

    untouched = files_of("out/contrast_temperature=3")
    again = command(*words)
    assert (again.returncode, "greater than 0" in again.stderr) == (1, True)
    assert [row["status"] for row in collected(capsys)] == ["finished", "failed", "finished"]
    assert files_of("out/contrast_temperature=3") == untouched
    assert rows_of("out/contrast_temperature=2") == 152
    assert (
        "step 0 " not in Path("out/contrast_temperature=2/log.txt").read_text().split("folder:")[2]
    )


@pytest.mark.thorough
def test_other_settings_never_pass_for_finished_jobs_and_text_stays_text(capsys):
    words = ["run", "-m", "case=solcx", "output=minimal", "output.dir=out", "description='=1+1'"]
    assert command(*words[:-1], "description='=1+1',b", "mesh.cells=[2,2]").returncode == 0
    assert [row["description"][0] for row in collected(capsys)] == ["'", "b"]
    again = command(*words[:-1], "description='=1+1',b", "mesh.cells=[3,3]")
    assert (again.returncode, "mesh.cells" in again.stderr) == (1, True)


@pytest.mark.parametrize(
    ("word", "fragment"),
    [
        ("params.raleigh=1,2", "Did you mean 'rayleigh'"),
        ("hydra/launcher=jobib", "Did you mean 'joblib'"),
        ("hydra.launcher._target_=os.getcwd", "only the launcher's"),
        ("params.rayleigh=range(1,1000000000)", "10000 jobs"),
        ("sweep=tosi5b", "Did you mean 'tosi_5b'"),
    ],
)
def test_a_sweep_that_cannot_work_is_refused_whole(capsys, word, fragment):
    assert main(["run", "-m", *SMALL, word]) == 2
    assert fragment in capsys.readouterr().err
    assert os.listdir() == []


def test_the_shipped_sweep_has_the_papers_yield_stresses():
    jobs = plan(_written_out(["sweep=tosi_5b"]))
    assert [float(job.swept["params.yield_stress"]) for job in jobs] == [
        k / 10 for k in range(30, 51)
    ]


def test_jobs_are_spread_over_the_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    Path(".launcher").mkdir()
    with _least_busy_gpu(Path()) as first:
        with _least_busy_gpu(Path()) as second, _least_busy_gpu(Path()) as third:
            assert [job["CUDA_VISIBLE_DEVICES"] for job in (first, second, third)] == [
                "4",
                "7",
                "4",
            ]
        with _least_busy_gpu(Path()) as fourth:
            assert fourth == second
