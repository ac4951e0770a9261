"""Launching ranks. As a script: runs each list of words as a case and its overrides."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpugeo
from gpugeo.solvers.mumps import has_mumps
from support import emulator
from support.paths import TESTS
from support.runs import run_case, summary_of

HAS_MPI = bool(shutil.which("mpirun") and importlib.util.find_spec("mpi4py"))
needs_mpi = pytest.mark.skipif(not HAS_MPI, reason="needs MPI: see the README")
needs_mumps = pytest.mark.skipif(
    not (HAS_MPI and has_mumps()), reason="needs MUMPS: see the README"
)
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # There are more ranks than cores, so a waiting rank must not spin.
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def launch(ranks, *words, **variables):
    mpirun = ["mpirun", "--oversubscribe", "--bind-to", "none", "--timeout", "240"]
    return subprocess.Popen(
        [*mpirun, "-n", str(ranks), sys.executable, *words],
        env=os.environ | OPEN_MPI | variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    errors = process.communicate()[1]
    assert process.returncode == status, errors
    return errors


def result_in(folder):
    return gpugeo.Result(Path(folder).resolve(), summary_of(folder))


def run_on(ranks, *runs):
    """One launch serves all the runs, since a launch takes longer than a small run."""
    folders = [f"ranks_{ranks}_run_{number}" for number in range(len(runs))]
    runs = [[*words, f"output.dir={folder}"] for words, folder in zip(runs, folders, strict=True)]
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(TESTS)]))
    finish(launch(ranks, "-m", "support.ranks", json.dumps(runs), PYTHONPATH=path))
    return [result_in(folder) for folder in folders]


if __name__ == "__main__":
    if "device=cuda" in sys.argv[1]:
        sys.modules.update(emulator.modules())
    for words in json.loads(sys.argv[1]):
        run_case(*words)
