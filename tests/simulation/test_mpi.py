"""Several ranks give one rank's answers, and end together."""

import os
import signal
import time
from pathlib import Path

import pytest
from support.folders import rows_of
from support.models import EVERYTHING, WEATHERED, WITH_FIELDS, overturn
from support.ranks import finish, launch, needs_mpi, result_in, run_on
from support.runs import (
    assert_same_particles,
    assert_same_run,
    assert_same_surfaces,
    run_case,
    small_version,
    summary_of,
)

import gpugeo
from gpugeo.cli.main import main
from gpugeo.config.loading import preset_names
from gpugeo.config.parsing.files import dump_yaml

pytestmark = needs_mpi
COMMAND = ("-m", "gpugeo")
STEPPING = ["case=tosi_5a", *small_version("tosi_5a"), "output.picture=false", "device=cpu"]
ADAPTING = [
    "case=blankenbach_adaptive",
    *small_version("blankenbach_adaptive"),
    *("output.picture=false", "device=cpu"),
]


def assert_ranks_agree(ranks, runs):
    for words, shared in zip(runs, run_on(ranks, *runs), strict=True):
        alone = run_case(*words)
        assert_same_run(shared, alone, 1e-6)
        counts = [result.summary["solver"]["stokes_iterations"] for result in (shared, alone)]
        assert counts[0] == pytest.approx(counts[1], rel=0.1), words


def test_adaptation_surfaces_and_particles_agree_on_two_ranks():
    cases = "blankenbach_adaptive", "drunken_sailor", "van_keken_rt"
    assert_ranks_agree(2, [[case, *small_version(case)] for case in cases])


@pytest.mark.thorough(minutes=1)
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_shipped_case_agrees_with_one_rank(ranks):
    """Each on two ranks or on three. Neighbours in the list are much alike."""
    assert_ranks_agree(
        ranks, [[case, *small_version(case)] for case in preset_names("case")[ranks % 2 :: 2]]
    )


@pytest.mark.thorough
def test_meshes_with_distributed_coarse_levels_agree():
    steps = "time.mode=transient", "time.max_steps=1"
    runs = [
        ["solkz", "mesh.cells=[110,70]"],
        ["sinkers", "mesh.cells=[14,12,13]"],
        ["annulus", "mesh.cells=[160,12]", *steps],
        ["blankenbach_1a", "mesh.cells=[48,40]"],
    ]
    assert_ranks_agree(3, runs)


@pytest.mark.thorough
def test_emulated_gpus_exchange_through_the_host():
    words = ["blankenbach_adaptive", *small_version("blankenbach_adaptive")]
    (shared,) = run_on(2, [*words, "device=cuda"])
    assert shared.summary["device"] == "cuda"
    assert_same_run(shared, run_case(*words), 1e-6)


@pytest.mark.thorough
def test_a_rank_may_own_no_cell():
    assert_ranks_agree(
        3, [["tosi_1", *small_version("tosi_1"), f"mesh.cells=[{n},1]"] for n in (2, 3)]
    )


@pytest.mark.thorough
@pytest.mark.parametrize("words", [STEPPING, ADAPTING], ids=["uniform", "adapting"])
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_run_saved_on_two_ranks_resumes_on_any_number(words, ranks):
    assert main(["run", *words, "time.max_steps=5", "output.dir=alone"]) == 0
    finish(launch(2, *COMMAND, "run", *words, "time.max_steps=3", "output.dir=moved"))
    finish(launch(ranks, *COMMAND, "resume", "moved", "time.max_steps=5"))
    assert_same_run(result_in("moved"), result_in("alone"), 1e-5)


@pytest.mark.thorough
def test_killing_one_rank_ends_all_and_the_run_resumes():
    words = ["run", *STEPPING, "output.checkpoint_every=3", "time.max_steps=40"]
    process = launch(2, *COMMAND, *words, "output.dir=killed")
    while process.poll() is None and rows_of("killed") < 8:
        time.sleep(0.002)
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    ranks = [int(child) for task in tasks for child in task.read_text().split()]
    os.kill(ranks[-1], signal.SIGKILL)
    finish(process, 128 + signal.SIGKILL)
    assert summary_of("killed")["status"] == "interrupted"
    finish(launch(2, *COMMAND, "resume", "killed"))
    assert main([*words, "output.dir=alone"]) == 0
    assert_same_run(result_in("killed"), result_in("alone"), 1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("override", "status", "text"),
    [
        ("mesh.celsl=[4,4]", 2, "mesh.celsl"),
        ("solver.max_iterations=2", 1, "did not converge"),
        # Only the last rank has cells there.
        ("heat.initial=log(1.8 - x - z)", 2, "heat.initial"),
    ],
)
def test_a_failure_gives_one_message(override, status, text):
    errors = finish(launch(3, *COMMAND, "run", *STEPPING, "time.max_steps=2", override), status)
    assert errors.count("gpugeo: error") == 1
    assert text in errors
    assert "Traceback" not in errors


@pytest.mark.thorough
def test_no_particle_is_lost_at_a_border_or_a_restart():
    ring = {"mesh": {"shape": "annulus", "radii": [1, 2], "cells": [12, 3]}, "adapt": None}
    ring["materials"] = {"fluid": {}, "blob": {"region": "x + z > 1.5", "density": 1}}
    models = {"particles": EVERYTHING, "field": WITH_FIELDS, "ring": overturn(**ring)}
    for name, model in models.items():
        Path(f"{name}.yaml").write_text(dump_yaml(model))
    shared = run_on(3, *([f"{name}.yaml", "time.max_steps=2"] for name in models))
    for name, result in zip(models, shared, strict=True):
        resumed = gpugeo.resume(result.folder, ["time.max_steps=3"])
        assert_same_particles(resumed, run_case(f"{name}.yaml", "time.max_steps=3"), 1e-6)
    folder = run_case("particles.yaml", "time.max_steps=1").folder
    finish(launch(2, *COMMAND, "resume", str(folder), "time.max_steps=3"))
    assert_same_particles(result_in(folder), result_in(shared[0].folder), 1e-6)


@pytest.mark.thorough
def test_surfaces_agree_across_ranks_and_restarts():
    Path("model.yaml").write_text(dump_yaml(WEATHERED))
    (shared,) = run_on(2, ["model.yaml", "time.max_steps=2"])
    assert_same_surfaces(
        gpugeo.resume(shared.folder, ["time.max_steps=3"]), run_case("model.yaml"), 1e-6
    )
