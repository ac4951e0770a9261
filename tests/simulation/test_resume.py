"""Nothing lost: kills, signals, full disks and damaged files."""

import contextlib
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support.commands import COMMAND, command
from support.folders import files_of, results_of, rows_of
from support.marks import thorough
from support.runs import run_case, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.store.folder import RunFolder

SMALL = ["mesh.cells=[8,8]", "output.picture=false"]
STEPPING = ["case=tosi_5a", *SMALL, "output.checkpoint_every=3", "output.every=4"]


def start_until(words, folder, rows):
    process = subprocess.Popen(
        [*COMMAND, *words], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    while process.poll() is None and rows_of(folder) < rows:
        time.sleep(0.002)
    return process


@pytest.mark.thorough
def test_killed_at_random_moments_it_ends_bit_for_bit_the_same():
    assert main(["run", *STEPPING, "time.max_steps=150", "output.dir=alone"]) == 0
    chance, words = random.Random(5), ["run", *STEPPING, "time.max_steps=150", "output.dir=killed"]
    for _ in range(7):
        process = start_until(words, "killed", rows_of("killed") + chance.randint(1, 8))
        time.sleep(chance.uniform(0, 0.05))
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
        assert summary_of("killed")["status"] == "interrupted"
        words = ["resume", "killed"]
    # What a kill in the middle of a chunk leaves, which the seven above seldom hit.
    Path("killed/fields.zarr/time/c/7.0123abcd.partial").touch()
    assert main(words) == 0
    assert results_of("killed") == results_of("alone")


@pytest.mark.parametrize("number", [signal.SIGINT, thorough(signal.SIGTERM)])
def test_a_signal_saves_a_checkpoint_and_stops(number):
    words = ["run", *STEPPING, "output.checkpoint_every=0"]
    process = start_until([*words, "output.dir=stopped"], "stopped", 10)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    summary = summary_of("stopped")
    assert (summary["status"], summary["steps"]) == ("interrupted", rows_of("stopped") - 2)
    with pytest.raises(gpugeo.InputError, match=f"already reached {summary['steps']}"):
        gpugeo.resume("stopped", ["time.max_steps=1"])

    limit = f"time.max_steps={summary['steps'] + 5}"
    assert main(["resume", "stopped", limit]) == main([*words, limit, "output.dir=alone"]) == 0
    assert results_of("stopped") == results_of("alone")


@pytest.mark.parametrize("method", ["multigrid", thorough("direct")])
def test_a_steady_search_resumes_bit_for_bit(method):
    words = ["run", "case=tosi_4", *SMALL, f"solver={method}"]
    assert main([*words, "output.dir=alone"]) == 0
    assert main([*words, "output.dir=parted", "time.max_steps=14"]) == 1
    assert main(["resume", "parted", "time.max_steps=null"]) == main(["resume", "parted"]) == 0
    assert results_of("parted") == results_of("alone")


@pytest.mark.parametrize(
    "settings", [("tosi_2", "mesh.cells=[70,45]"), thorough(("busse_1a", "mesh.cells=[12,10,14]"))]
)
def test_one_thread_and_several_give_the_same_bits(settings):
    steps = "time.mode=transient", "time.max_steps=3"
    one, two, five = (run_case(*settings, *steps, f"threads={n}").folder for n in (1, 2, 5))
    assert results_of(one) == results_of(two) == results_of(five)


@pytest.mark.thorough
def test_a_write_that_fails_leaves_the_last_checkpoint():
    assert main(["run", *STEPPING, "time.max_steps=12", "output.dir=alone"]) == 0
    assert main(["run", *STEPPING, "time.max_steps=4", "output.dir=full"]) == 0
    checkpoint = Path("full/checkpoint.npz").read_bytes()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(checkpoint) // 2,) * 2)

    failed = command("resume", "full", "time.max_steps=12", preexec_fn=limit_file_size)
    assert (failed.returncode, summary_of("full")["status"]) == (1, "failed")
    assert "Could not write" in failed.stderr
    assert Path("full/checkpoint.npz").read_bytes() == checkpoint
    assert main(["resume", "full"]) == 0
    assert results_of("full") == results_of("alone")


@pytest.fixture(scope="module")
def finished_once(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("finished")):
        assert main(["run", *STEPPING, "time.max_steps=5", "output.dir=run"]) == 0
        return Path("run").resolve()


@pytest.fixture
def finished(finished_once):
    """A copy, for the test to damage."""
    return shutil.copytree(finished_once, Path("run"))


@pytest.mark.parametrize(
    "override",
    [
        "mesh.cells=[9,9]",
        "params.rayleigh=5",
        "flow.rayleigh=5",
        "time.mode=steady",
        "output.dir=x",
    ],
)
def test_resume_refuses_what_the_checkpoint_cannot_honour(finished, capsys, override):
    before = files_of(".")
    assert main(["resume", "run", override]) == 2
    assert override.partition("=")[0] in capsys.readouterr().err
    assert files_of(".") == before


def test_resume_notices_an_edited_config(finished, capsys):
    config = finished / "config.yaml"
    config.write_text(config.read_text().replace("diffusivity: 1.0", "diffusivity: 2.0"))
    assert main(["resume", "run"]) == 2
    assert "heat.diffusivity" in capsys.readouterr().err


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-5])


@pytest.mark.parametrize("damage", [flip_a_bit, cut_short, Path.unlink])
@pytest.mark.parametrize("chunk", ["temperature/c/1/0/0", "time/c/0", "x/c/0"])
def test_a_damaged_chunk_is_an_error(finished, capsys, damage, chunk):
    damage(finished / "fields.zarr" / chunk)
    assert main(["export", "run"]) == main(["resume", "run", "time.max_steps=6"]) == 1
    assert capsys.readouterr().err.count("is damaged") == 2


@pytest.mark.parametrize("damage", [flip_a_bit, cut_short])
@pytest.mark.parametrize("name", ["checkpoint.npz", "diagnostics.csv"])
def test_other_damage_stops_a_resume_and_loses_nothing(finished, capsys, damage, name):
    damage(finished / name)
    before = files_of(".")
    assert main(["resume", "run", "time.max_steps=6"]) == 1
    assert name in capsys.readouterr().err
    assert files_of(".") == before


def test_a_run_overwrites_another_only_when_asked(finished):
    (finished / "notes.txt").write_text("mine")
    before, words = files_of("."), ["run", "case=solcx", *SMALL, "output.dir=run"]
    assert main(words) == main([*words, "output.overwrite=true", "flow.viscosity=z-1"]) == 2
    with RunFolder("run").locked():
        assert main([*words, "output.overwrite=true"]) == main(["resume", "run"]) == 2
    assert files_of(".") == before
    assert main([*words, "output.overwrite=true"]) == 0
    assert (rows_of("run"), (finished / "notes.txt").read_text()) == (2, "mine")


def test_a_users_own_config_is_never_overwritten():
    Path("config.yaml").write_text("mesh: {cells: [2, 2]}")
    assert main(["run", "config.yaml", "output.dir=.", "output.overwrite=true"]) == 2
    assert Path("config.yaml").read_text() == "mesh: {cells: [2, 2]}"


def test_a_model_with_python_functions_resumes_when_given_again():
    def model(steps, folder):
        return gpugeo.Model(
            mesh=gpugeo.Mesh(cells=(6, 6)),
            flow=gpugeo.Flow(rayleigh=1e4, viscosity=lambda T: np.exp(-T)),
            heat=gpugeo.Heat(initial=lambda x, z: 1 - z + 0.1 * x),
            time=gpugeo.Time(mode="transient", max_steps=steps),
            output=gpugeo.Output(dir=Path(folder), picture=False),
        )

    gpugeo.run(model(3, "parted"))
    with pytest.raises(gpugeo.InputError, match="Python function"):
        gpugeo.resume("parted")
    resumed = gpugeo.resume("parted", model=model(6, "parted"))
    assert resumed.diagnostics == gpugeo.run(model(6, "alone")).diagnostics
