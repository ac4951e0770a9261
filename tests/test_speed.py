"""What makes runs fast, held by counts and by agreement with the plain way. Nothing is timed."""

import os
import tracemalloc
from pathlib import Path

import campaign
import figures
import numpy as np
import pytest
from helpers import box_mesh, command, relative_error, run_case, solve_flow

import gpugeo
from gpugeo.device.cpu import CpuDevice
from gpugeo.fem.operators import FormOperator, transport_form, viscous_form
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import first_level
from gpugeo.inputs.formulas import Formulas
from gpugeo.solvers import krylov
from gpugeo.solvers.transport import TransportSolver


class WithLanes(CpuDevice):
    """The compiler makes vectors of any width, so other processors' code can run here."""

    def __init__(self, lanes):
        super().__init__(threads=1)
        self.lanes = lambda precision: lanes


@pytest.mark.parametrize(
    ("lanes", "cells", "degree", "form"),
    [
        (2, (5, 2, 2), 2, viscous_form),
        (8, (19, 2, 2), 1, viscous_form),
        (16, (35, 2, 1), 2, viscous_form),
        (4, (11, 3), 2, viscous_form),
        (8, (19, 3), 2, transport_form),
    ],
)
def test_runs_of_cells_give_what_single_cells_do(lanes, cells, degree, form):
    def action(device):
        space = Space(box_mesh(device, [np.linspace(0, 1, n + 1) ** 1.5 for n in cells]))
        space = space if degree == 2 else first_level(space).space
        operator, random = FormOperator(space, form(len(cells))), np.random.default_rng(0)
        operator.set_coefficients(
            list(random.random((len(operator.packed[0]), *space.point_shape)))
        )
        operator.add(random.normal(size=operator.size), result := device.zeros(operator.size))
        return result, space.layout()[1][:, -1, 0] < 0

    (result, is_run), (expected, _) = action(WithLanes(lanes)), action(WithLanes(1))
    assert 0.3 < is_run.mean() < 1
    assert relative_error(result, expected) < 1e-13


def test_a_float32_basis_costs_no_iterations_and_no_accuracy(monkeypatch):
    model = gpugeo.load("sinkers", ["mesh.cells=[12,12,12]"])
    problem, narrow = solve_flow(model)
    monkeypatch.setattr(krylov, "NARROW_GAIN", 1.0)
    plain_problem, wide = solve_flow(model)
    ours, plain = (p.flow.solver.totals.stokes_iterations for p in (problem, plain_problem))
    assert ours <= plain + 1
    assert 0 < relative_error(narrow, wide) < 1e-4


def test_an_iteration_smooths_four_times_on_the_finest_level(monkeypatch):
    solver = solve_flow(gpugeo.load("sinkers", ["mesh.cells=[8,8,8]"]))[0].flow.solver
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


def test_beside_its_krylov_vectors_a_solve_keeps_few_bytes_an_unknown():
    model = gpugeo.load("sinkers", ["mesh.cells=[20,20,20]", "solver.tolerance=0.5"])
    solve_flow(model)
    tracemalloc.start()
    try:
        problem, solution = solve_flow(model)
        problem.flow.solver.release()
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept / solution.size < 220


def test_a_formula_gives_the_same_slab_by_slab(cpu, monkeypatch):
    space = Space(box_mesh(cpu, [np.linspace(0, 1, 91)] * 2))
    formulas, text = Formulas(cpu, {"a": 2.0}, space.mesh.roots), "a^T * depth + noise(1) + t"
    fields = {"T": space.points[0] * space.points[1], "t": 0.5, "strain_rate": None}
    assert formulas._slab_rows(text, space.points, fields)
    by_slabs = formulas(text, "key", space.points, **fields)
    assert (by_slabs == formulas.result(text, "key", space.points, **fields)).all()


def test_a_term_that_is_switched_off_is_not_evaluated(cpu):
    formulas, x = Formulas(cpu, {"count": 1.0}), np.linspace(1, 2, 5)
    text = "(count > 0) * x + (count > 1) * log(-x) + (x > 1.6) * 10"
    assert formulas(text, "key", [x, x]).tolist() == (x + 10 * (x > 1.6)).tolist()


def test_a_small_run_loads_no_library_that_it_does_not_need():
    words = "run", "case=solcx", "mesh.cells=[4,4]", "device=cpu", "output.picture=false"
    said = command(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in said.stderr.splitlines()}
    assert said.returncode == 0
    assert "zarr.codecs" in loaded
    assert loaded.isdisjoint({"hydra", "matplotlib", "pint", "scipy.sparse"})


def test_the_campaign_names_absent_peers_and_replaces_only_its_rows(monkeypatch, capsys):
    page = Path("page.md")
    rows = "| kept | 3 |  | at most 4 | met |  |\n| new | 9 |  | at least 5 | met |  |\n"
    page.write_text(f"Before\n\n{figures.HEADER}{rows}\nAfter\n")
    monkeypatch.setattr(figures, "ROWS", {})
    monkeypatch.setattr("compileall.compile_dir", lambda *_, **__: None)
    monkeypatch.setitem(campaign.ALONE, "operator", lambda: figures.report("new", [2, 7, 4], 5))
    campaign.main(["tosi_2", "lid", "operator", "--fenicsx", "absent", "--page", "page.md"])
    said = capsys.readouterr().out
    assert "Skipping ASPECT" in said
    assert "Skipping FEniCSx" in said
    missed = "| new | 4 | 2 to 7 | at least 5 | **missed** |  |"
    assert page.read_text().split("\n")[4:] == [rows.split("\n")[0], missed, "", "After", ""]
    assert Path("campaign.png").exists()
