"""Lithosphere models give one result when resumed, on a GPU and on two ranks."""

from pathlib import Path

import pytest
from support.marks import quick_among
from support.models import LITHOSPHERES
from support.ranks import needs_mpi, run_on
from support.runs import assert_same_particles, run_case

import gpugeo
from gpugeo.config.parsing.files import dump_yaml


def written(name):
    Path(f"{name}.yaml").write_text(dump_yaml(LITHOSPHERES[name]))
    return f"{name}.yaml"


def last_step(name):
    return f"time.max_steps={LITHOSPHERES[name]['time']['max_steps']}"


@pytest.mark.parametrize("name", quick_among(LITHOSPHERES, "floating_rift", "stirred"))
def test_a_resumed_run_is_the_same_bit_for_bit(name):
    folder = run_case(written(name), "time.max_steps=2").folder
    assert_same_particles(gpugeo.resume(folder, [last_step(name)]), run_case(written(name)), 0)


@pytest.mark.thorough
@pytest.mark.parametrize("name", LITHOSPHERES)
def test_a_gpu_gives_the_result_of_the_cpu(any_gpu, name):
    assert_same_particles(run_case(written(name), "device=cuda"), run_case(written(name)), 1e-6)


@needs_mpi
@pytest.mark.thorough
def test_two_ranks_give_the_result_of_one():
    shared = run_on(2, *([written(name)] for name in LITHOSPHERES))
    for name, result in zip(LITHOSPHERES, shared, strict=True):
        assert_same_particles(result, run_case(written(name)), 1e-6)
