"""Shortcuts that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpugeo
from gpugeo.config.checks import checked
from gpugeo.simulation.problem import Problem

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "gpugeo"]


def run_case(name, *overrides):
    return gpugeo.run(gpugeo.load(name, ["output.picture=false", *overrides]))


def run_model(**sections):
    return gpugeo.run({"output": {"picture": False}, **sections})


def solve_flow(model):
    """The problem and its first flow, with no folder."""
    problem = Problem(checked(model))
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
