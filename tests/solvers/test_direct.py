"""MUMPS, and the Q1-P0 penalty element."""

import numpy as np
import pytest
from scipy import sparse
from support.ranks import needs_mumps, run_on
from support.runs import assert_same_run, run_case, small_version

import gpugeo
from gpugeo.device.communicator import PARTS_WITHOUT_PEER
from gpugeo.solvers import mumps

pytestmark = [needs_mumps, pytest.mark.thorough]
TIGHT = "solver.tolerance=1e-12"
PENALTY = ("solver.element=q1p0", "mesh.grading=1", "time.check_stability=false")


@pytest.mark.parametrize("method", ["mumps", "direct"])
def test_direct_solves_on_two_ranks_match_multigrid(method):
    runs = [
        [case, *small_version(case), TIGHT]
        for case in ("solkz", "sinkers", "annulus", "blankenbach_adaptive")
    ]
    results = run_on(2, *([*words, f"solver={method}"] for words in runs))
    for words, result in zip(runs, results, strict=True):
        assert result.summary["solver_method"] == method
        assert_same_run(result, run_case(*words, "solver=multigrid"), 1e-8)


def laplacian(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.kronsum(line, line).tocoo()


def test_the_analysis_is_reused_and_workspace_grows(monkeypatch):
    monkeypatch.setattr(mumps, "WORKSPACE_PERCENT", 1)
    # A tiny diagonal forces pivoting, whose fill the analysis cannot foresee.
    matrix, random = laplacian(60), np.random.default_rng(0)
    solver = mumps.Mumps(PARTS_WITHOUT_PEER, matrix.shape[0], matrix.row, matrix.col)
    for diagonal in (4.0, 1e-3):
        matrix.data[matrix.row == matrix.col] = diagonal
        solver.factor(matrix.data)
        load = random.normal(size=matrix.shape[0])
        np.testing.assert_allclose(matrix @ solver.solve(load), load, atol=1e-6)
    assert solver.analyses == 1
    assert solver.retries > 0


def test_a_singular_matrix_is_told_in_words():
    matrix = laplacian(4)
    solver = mumps.Mumps(PARTS_WITHOUT_PEER, matrix.shape[0], matrix.row, matrix.col)
    with pytest.raises(gpugeo.SolveError, match="singular"):
        solver.factor(0 * matrix.data)


def penalty_errors(case, cells, nusselt, vrms):
    found = run_case(case, *PENALTY, "solver=mumps", f"mesh.cells={[cells] * 2}").diagnostics
    return np.array([found["nu_top"] / nusselt - 1, found["vrms"] / vrms - 1])


def test_q1p0_converges_at_second_order():
    coarse, fine = (penalty_errors("blankenbach_1a", n, 4.884409, 42.864947) for n in (24, 48))
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.15)


def test_q1p0_on_two_ranks_matches_one():
    words = ["blankenbach_1a", *small_version("blankenbach_1a"), *PENALTY, "solver=mumps"]
    assert_same_run(run_on(2, words)[0], run_case(*words), 1e-6)


def test_q1p0_follows_the_trend_of_davies_et_al():
    """Their Tables 1-3: Nu rises and vrms falls to the benchmark, and Ra makes the error grow."""
    refined = np.array(
        [penalty_errors("blankenbach_1b", n, 10.534095, 193.21454) for n in (16, 32, 64)]
    )
    assert (refined * [-1, 1] > 0).all()
    assert (np.diff(np.abs(refined), axis=0) < 0).all()
    gentle = penalty_errors("blankenbach_1a", 64, 4.884409, 42.864947)
    vigorous = penalty_errors("blankenbach_1c", 64, 21.972465, 833.98977)
    assert abs(gentle[1]) < refined[-1, 1] < vigorous[1]
