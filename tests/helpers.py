"""Shortcuts that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpugeo
from gpugeo.config.checks import checked
from gpugeo.device.cpu import CpuDevice
from gpugeo.simulation.problem import Problem

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "gpugeo"]


def run_case(name, *overrides):
    return gpugeo.run(gpugeo.load(name, ["output.picture=false", "device=cpu", *overrides]))


def run_model(**sections):
    return gpugeo.run({"output": {"picture": False}, "device": "cpu", **sections})


def solve_flow(model):
    """The problem and its first flow, with no folder."""
    problem = Problem(checked(model), CpuDevice())
    temperature = problem.heat.initial() if problem.heat else None
    return problem, problem.flow.solve(problem.flow.loading(temperature, 0.0), None)


def grid(fields):
    """Node coordinates in the shape of nodal fields, x first."""
    return np.meshgrid(*(fields[axis] for axis in "zyx" if axis in fields), indexing="ij")[::-1]


def command(*words, **options):
    return subprocess.run(
        [*COMMAND, *words], capture_output=True, text=True, timeout=400, **options
    )


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


def small_version(case):
    """Overrides that make any shipped case take two steps on a few cells."""
    model = gpugeo.load(case)
    steps = ["time.mode=transient", "time.max_steps=2"] if model.heat else []
    cells = [10, 7] if model.dim == 2 else [5, 3, 4]
    return [f"mesh.cells={cells}", "solver.nonlinear_tolerance=1e-7", *steps]


def assert_same_run(actual, expected, tolerance):
    """Diagnostics at every step, and the last fields."""
    assert actual.history.keys() == expected.history.keys()
    for name, values in expected.history.items():
        if name != "energy_imbalance_percent":
            assert (
                np.abs(actual.history[name] - values).max() <= tolerance * np.abs(values).max()
            ), name
    speed = max(np.abs(v).max() for name, v in expected.fields.items() if "velocity" in name)
    for name, values in expected.fields.items():
        size = speed if "velocity" in name else np.abs(values).max()
        assert np.abs(actual.fields[name] - values).max() <= tolerance * size, name
