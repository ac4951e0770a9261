"""Fields, transfers and operators on seeded random forests of every kind."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support.meshes import KINDS, STRAIGHT, around_every_cell, random_forest, stirred
from support.norms import relative_error
from support.operators import assemble, product

from gpugeo.config.checks.model import check_model
from gpugeo.fem.assembled import AssembledOperator
from gpugeo.fem.mesh_transfer import MeshTransfer
from gpugeo.fem.operators import ElementMatrices, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import levels_below
from gpugeo.fem.viscous import viscous_form
from gpugeo.problem.problem import Problem

SEEDS = pytest.mark.parametrize("seed", range(3))


EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


@SEEDS
@EVERY_KIND
@pytest.mark.parametrize("degree", [1, 2])
def test_any_field_is_continuous_and_no_node_is_doubled(cpu, kind, seed, degree):
    space = Space(mesh := random_forest(cpu, kind, seed), degree)
    field = np.random.default_rng(seed).normal(size=space.nodes)
    cells, places, outside = around_every_cell(mesh, 1e-7)
    assert (
        np.abs(
            space.sample(field, cells, places) - space.sample(field, *mesh.locate(outside))
        ).max()
        < 1e-3
    )
    assert np.allclose(space.sample(field, *mesh.slot_places(space.representatives)), field)
    assert not KDTree(space.coordinates()).query_pairs(1e-9)


@SEEDS
@EVERY_KIND
def test_transfer_conserves_heat_and_keeps_constants(cpu, kind, seed):
    random = np.random.default_rng(seed)
    old = Space(random_forest(cpu, kind, seed))
    new = Space(stirred(old.mesh, random))
    carrier, field = MeshTransfer(old, new), random.uniform(size=old.nodes)
    carried = carrier.conserve(field)
    assert new.mean(new.values(carried)) == pytest.approx(old.mean(old.values(field)), rel=1e-12)
    assert np.abs(carrier.conserve(0 * field + 3) - 3).max() < 1e-12
    if kind in STRAIGHT:
        assert new.geometry.total_volume == pytest.approx(old.geometry.total_volume, rel=1e-12)
        before, after = ((s.coordinates() ** 2).sum(axis=1) for s in (old, new))
        assert np.abs(carrier.conserve(before) - after).max() < 1e-11


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", STRAIGHT)
@pytest.mark.parametrize("method", ["multigrid", "direct"])
def test_a_quadratic_flow_is_solved_exactly(cpu, kind, seed, method):
    mesh = random_forest(cpu, kind, seed)
    across = ["x * z"] * (mesh.dim - 2)
    flow = {
        "walls": {"all": {"velocity": ["x^2 + z^2", *across, "x^2 - 2 * x * z"]}},
        "force": [-1, *[0] * len(across), -4],
    }
    solver = {"method": method, "tolerance": 1e-13}
    problem = Problem(
        check_model({"mesh": {"cells": [1] * mesh.dim}, "flow": flow, "solver": solver}), cpu
    )
    problem.set_mesh(mesh)
    solution = problem.solve_flow(problem.right_hand_side(None, 0.0)).flow
    space, operator = problem.space, problem.stokes.operator
    x, *_, z = space.coordinates().T
    assert np.abs(operator.velocity(solution)[:, 0] - x**2 - z**2).max() < 1e-9
    assert np.abs(operator.velocity(solution)[:, -1] - x**2 + 2 * x * z).max() < 1e-9
    pressure = 3 * space.points[0] - 2 * space.points[-1]
    expected = space.cell_means(pressure) - space.mean(pressure)
    assert np.abs(operator.pressure(solution)[:, 0] - expected).max() < 1e-7


@EVERY_KIND
def test_matrices_and_coarse_levels_agree_with_the_matrix_free_operator(cpu, kind):
    space, random = Space(mesh := random_forest(cpu, kind, 1)), np.random.default_rng(0)
    form, viscosity = viscous_form(space), np.exp(random.normal(size=space.point_shape))
    fine = FormOperator(space, form)
    fine.set_coefficients([viscosity])
    vector = random.normal(size=fine.size)
    matrix = assemble(
        space, space.eliminate_hanging_nodes(ElementMatrices(space, form)([viscosity]))
    )
    assert relative_error(matrix @ vector, product(fine, vector)) < 1e-12

    first, second = levels_below(space, 0)[:2]
    coarse = AssembledOperator(second.pattern, mesh.dim, np.float64)
    coarse.assemble(ElementMatrices(first.space, form, mesh.coarsening)([viscosity]))
    low, middle = random.normal(size=coarse.size), np.zeros(first.space.nodes * mesh.dim)
    second.prolongation.multiply(low, middle)
    first.prolongation.multiply(middle, vector)
    assert low @ product(coarse, low) == pytest.approx(vector @ product(fine, vector), rel=1e-12)
