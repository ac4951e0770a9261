"""What makes runs fast, held by counts and by agreement with the plain way. Nothing is timed."""

import tracemalloc

import numpy as np
import pytest
from support.norms import relative_error
from support.runs import run_case, solve_flow

import gpugeo
from gpugeo.fem.operators import FormOperator
from gpugeo.solvers import krylov
from gpugeo.solvers.transport import TransportSolver


@pytest.mark.thorough
def test_a_float32_basis_costs_no_iterations_and_no_accuracy(monkeypatch):
    model = gpugeo.load("sinkers", ["mesh.cells=[12,12,12]"])
    problem, narrow = solve_flow(model)
    monkeypatch.setattr(krylov, "NARROW_GAIN", 1.0)
    plain_problem, wide = solve_flow(model)
    ours, plain = (p.stokes.solver.totals.stokes_iterations for p in (problem, plain_problem))
    assert ours <= plain + 1
    assert 0 < relative_error(narrow, wide) < 1e-4


def test_an_iteration_smooths_four_times_on_the_finest_level(monkeypatch):
    solver = solve_flow(gpugeo.load("sinkers", ["mesh.cells=[8,8,8]"]))[0].stokes.solver
    applied = []
    monkeypatch.setattr(FormOperator, "add", lambda self, *_: applied.append(self.space.degree))
    solver.preconditioner.apply(np.ones(solver.operator.size))
    assert sorted(applied) == [1, 1, 2, 2, 2, 2]


def test_a_step_of_a_yielding_lid_takes_about_one_solve_and_few_for_heat(monkeypatch):
    outcomes, solve = [], TransportSolver.solve
    monkeypatch.setattr(
        TransportSolver, "solve", lambda *a: outcomes.append(solve(*a)) or outcomes[-1]
    )
    first, whole = (
        run_case("tosi_5a", "mesh.cells=[16,16]", f"time.max_steps={n}").summary["solver"]
        for n in (0, 60)
    )
    assert whole["stokes_solves"] - first["stokes_solves"] <= 1.2 * 60
    assert whole["stokes_iterations"] - first["stokes_iterations"] <= 6 * 60
    assert sum(outcome.iterations for outcome in outcomes) <= 2.5 * 60


@pytest.mark.thorough
def test_beside_its_krylov_vectors_a_solve_keeps_few_bytes_an_unknown():
    model = gpugeo.load("sinkers", ["mesh.cells=[20,20,20]", "solver.tolerance=0.5"])
    solve_flow(model)
    tracemalloc.start()
    try:
        problem, solution = solve_flow(model)
        problem.stokes.solver.release()
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept / solution.size < 220
