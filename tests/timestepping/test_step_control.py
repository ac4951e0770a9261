"""The lengths of steps."""

import pytest
from support.marks import thorough
from support.runs import run_case, run_model

import gpugeo
from gpugeo.problem.problem import Problem


def test_a_step_that_fails_is_retried_shorter(monkeypatch):
    solve, times = Problem.solve_flow, []

    def fussy(self, rhs, guess):
        times.append(rhs.time)
        if len(times) == 3:
            raise gpugeo.SolveError("not this time")
        return solve(self, rhs, guess)

    monkeypatch.setattr(Problem, "solve_flow", fussy)
    with pytest.warns(UserWarning, match="retried shorter"):
        result = run_model(mesh={"cells": [2, 2]}, time={"mode": "transient", "step": 1, "end": 3})
    assert result.history["time"].tolist() == [0, 1, 1.25, 2.25, 3]


SMALL = {"cells": [4, 10], "grading": 2}


@pytest.mark.parametrize("initial", ["1 - z", thorough("0")])
def test_a_fluid_at_rest_takes_long_steps(initial):
    result = run_case(
        "blankenbach_1a",
        *("params.rayleigh=300", f"heat.initial={initial}", "mesh.cells=[8,8]"),
        *("time.mode=transient", "time.end=100"),
    )
    assert result.summary["steps"] < 500
    assert result.diagnostics["nu_top"] == pytest.approx(1)


def test_fixed_steps_land_on_the_end():
    time = {"mode": "transient", "end": 1.0, "step": 0.1}
    assert len(run_model(mesh=SMALL, heat={}, time=time).history["time"]) == 11
    history = run_model(mesh=SMALL, heat={}, time=time | {"end": 0.25}).history
    assert history["time"].tolist() == [0, 0.1, 0.2, 0.25]
