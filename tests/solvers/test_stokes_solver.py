"""Iteration counts, and agreement between the methods."""

import numpy as np
import pytest
from support.marks import thorough
from support.norms import relative_error
from support.runs import run_case, solve_flow

import gpugeo
from gpugeo.solvers.stokes_multigrid import StokesMultigrid

LID = ("blankenbach_1a", "params.contrast_temperature=1e10", "params.rayleigh=1")


def iterations(case, *overrides, cells):
    width = [f"params.width={cells[0] // cells[1]}"] if cells[0] == 4 * cells[1] else []
    overrides = [*overrides, *width, f"mesh.cells={list(cells)}", "solver.method=multigrid"]
    return solve_flow(gpugeo.load(case, overrides))[0].stokes.solver.totals.stokes_iterations


@pytest.mark.thorough
@pytest.mark.parametrize("case", [("solcx",), ("solkz",), LID], ids=["solcx", "solkz", "lid"])
def test_iterations_do_not_grow_with_the_mesh(case):
    counts = [iterations(*case, cells=(n, n)) for n in (32, 64, 128, 256)]
    assert max(counts) <= min(21, 1.2 * counts[0])
    if case[0] != "solcx":
        for cells in ((100, 100), (97, 53), (504, 126)):
            assert iterations(*case, cells=cells) <= 1.5 * min(counts), cells


def test_a_jump_inside_cells_costs_about_twice_the_iterations():
    assert iterations("solcx", cells=(97, 53)) <= 42


@pytest.mark.parametrize(
    ("n", "count", "contrast", "limit"),
    [
        (16, 4, 1e4, 36),
        thorough(32, 4, 1e4, 30),
        thorough(16, 8, 1e6, 85),
        thorough(32, 8, 1e6, 52),
    ],
)
def test_sinkers(n, count, contrast, limit):
    settings = f"params.count={count}", f"params.contrast={contrast}"
    assert iterations("sinkers", *settings, cells=(n, n, n)) <= limit


@pytest.mark.parametrize(
    ("cells", "overrides"),
    [((64, 64), ["mesh.grading=8"]), ((128, 16), []), ((16, 100), []), ((1, 40), []), ((1, 1), [])],
)
def test_stretched_and_tiny_meshes(cells, overrides):
    assert iterations("solkz", *overrides, cells=cells) <= 40


@pytest.mark.parametrize(
    ("case", "overrides"),
    [
        ("solcx", ["mesh.cells=[24,17]"]),
        ("sinkers", ["mesh.cells=[5,4,6]"]),
        (LID[0], [*LID[1:], "mesh.cells=[24,24]"]),
    ],
)
def test_direct_agrees_with_multigrid(case, overrides):
    (problem, direct), (_, multigrid) = (
        solve_flow(gpugeo.load(case, [*overrides, f"solver={method}", "solver.tolerance=1e-11"]))
        for method in ("direct", "multigrid")
    )
    operator = problem.stokes.operator
    assert problem.stokes.solver.totals.stokes_iterations <= 6
    assert relative_error(operator.velocity(multigrid), operator.velocity(direct)) < 1e-7
    assert relative_error(operator.pressure(multigrid), operator.pressure(direct)) < 1e-6


def test_si_units_change_neither_answer_nor_iterations():
    def solve(length, viscosity, weight):
        blob = f"exp(-30 * ((x / {length} - 0.4)^2 + (y / {length})^2 + (z / {length} - 0.6)^2))"
        flow = {
            "viscosity": f"{viscosity} * 1e3^{blob}",
            "force": [0, 0, f"-{weight} * (100 + {blob})"],
        }
        problem, solution = solve_flow(
            {"mesh": {"cells": [8] * 3, "size": [length] * 3}, "flow": flow}
        )
        speed = weight * length**2 / viscosity
        return problem.stokes.operator.velocity(solution) / speed, problem.stokes.solver.totals

    (plain, plain_totals), (earth, earth_totals) = solve(1.0, 1.0, 1.0), solve(2e6, 1e22, 330.0)
    assert relative_error(earth, plain) < 1e-6
    assert earth_totals.stokes_iterations == plain_totals.stokes_iterations


def test_steps_start_warm_and_keep_the_set_up(monkeypatch):
    updates = []
    update = StokesMultigrid.update
    monkeypatch.setattr(StokesMultigrid, "update", lambda *a: (updates.append(1), update(*a)))
    settings = "time.mode=transient", "mesh.cells=[16,16]"
    cold = run_case("tosi_1", *settings, "time.max_steps=0").summary["solver"]
    totals = run_case("tosi_1", *settings, "time.max_steps=40").summary["solver"]
    assert totals["stokes_iterations"] / totals["stokes_solves"] < 0.7 * cold["stokes_iterations"]
    assert len(updates) <= 6


def test_auto_takes_the_direct_path_on_very_flat_cells():
    problem, _ = solve_flow(gpugeo.load("solkz", ["mesh.cells=[4,200]"]))
    assert problem.stokes.solver.method == "direct"


def test_auto_falls_back_when_multigrid_stalls(monkeypatch):
    expected = solve_flow(gpugeo.load("solcx", ["mesh.cells=[8,8]"]))[1]
    monkeypatch.setattr(StokesMultigrid, "apply", lambda self, residual: None)
    problem, solution = solve_flow(gpugeo.load("solcx", ["mesh.cells=[8,8]"]))
    assert problem.stokes.solver.method == "direct"
    assert np.allclose(solution, expected, atol=1e-6)
    with pytest.raises(gpugeo.SolveError, match=r"Stokes solve \(multigrid\) did not converge"):
        solve_flow(gpugeo.load("solcx", ["mesh.cells=[8,8]", "solver=multigrid"]))
