"""The kernels against an independent assembly."""

from functools import cache

import numpy as np
import pytest
from support.meshes import box_mesh
from support.norms import relative_error
from support.operators import assemble, product
from support.oracle import Oracle

from gpugeo.fem.assembled import AssembledOperator, coarsen_matrices
from gpugeo.fem.operators import ElementMatrices, FormOperator, transport_form
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.fem.transfer import levels_below
from gpugeo.fem.viscous import viscous_form

RANDOM = np.random.default_rng(7)


def viscosity(x):
    return np.exp(3 * x[0] - 2 * x[-1] * x[1])


def velocity(x):
    return [np.sin(axis + 2 * x[0]) + x[-1] for axis in range(len(x))]


@pytest.fixture(scope="module", params=[(7, 11), (5, 3, 6)], ids=["2d", "3d"])
def mesh(cpu, request):
    random = np.random.default_rng(1)
    return box_mesh(cpu, [np.cumsum(random.uniform(0.05, 0.3, n + 1)) for n in request.param])


@cache
def viscous_matrix(mesh, degree):
    """Several tests share it, since the oracle takes seconds to assemble it in 3-D."""
    return Oracle(Space(mesh, degree)).viscous(viscosity)


def test_stokes_operator(mesh):
    space = Space(mesh)
    operator, matrix = StokesOperator(space), Oracle(space).stokes(viscosity)
    operator.viscous.set_coefficients([viscosity(space.points)])
    vector, split = RANDOM.normal(size=operator.size), operator.velocities
    actual, expected = product(operator, vector), matrix @ vector
    assert relative_error(actual[:split], expected[:split]) < 1e-12
    assert relative_error(actual[split:], expected[split:]) < 1e-12

    force = np.zeros(split)
    operator.add_pressure_force(vector[split:], force)
    assert relative_error(force, matrix[:split, split:] @ vector[split:]) < 1e-12
    local = operator.velocity(vector)[space.cell_nodes].reshape(mesh.cells, -1, 1)
    assert (
        relative_error((operator.divergence_matrices() @ local).ravel(), expected[split:]) < 1e-12
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-12), (np.float32, 3e-6)])
def test_viscous_action_and_diagonal(mesh, degree, precision, tolerance):
    space = Space(mesh, degree)
    matrix = viscous_matrix(mesh, degree)
    operator = FormOperator(space, viscous_form(space), precision)
    operator.set_coefficients([viscosity(space.points)])
    vector = RANDOM.normal(size=operator.size).astype(precision)
    assert relative_error(product(operator, vector), matrix @ vector) < tolerance
    assert relative_error(operator.diagonal(), matrix.diagonal()) < tolerance


@pytest.mark.parametrize("degree", [1, 2])
def test_element_matrices(mesh, degree):
    space = Space(mesh, degree)
    matrices = ElementMatrices(space, viscous_form(space))([viscosity(space.points)])
    assert relative_error(assemble(space, matrices), viscous_matrix(mesh, degree)) < 1e-12


def test_transport_operator_with_upwinding(mesh):
    space, oracle = Space(mesh), Oracle(Space(mesh))
    laws = (lambda x: 2 + x[0], viscosity, lambda x: 0.1 + x[-1] ** 2)
    operator = FormOperator(space, transport_form(mesh.dim))
    operator.set_coefficients([*velocity(space.points), *(law(space.points) for law in laws)])
    x, *_, z = space.coordinates().T
    field = x**2 * z**2 + 3 * x * z - z**2

    def upwinded_diffusion(p):
        return laws[2](p) * laws[1](p) * (2 * p[0] ** 2 + 2 * p[-1] ** 2 - 2)

    expected = oracle.transport(velocity, *laws) @ field
    expected -= oracle.streamline_load(velocity, upwinded_diffusion)
    assert relative_error(product(operator, field), expected) < 1e-12


def test_transport_operator_and_diagonal_without_upwinding(mesh):
    space = Space(mesh)
    operator = FormOperator(space, transport_form(mesh.dim))
    laws = (lambda x: 2 + x[0], viscosity, lambda x: 0 * x[0])
    operator.set_coefficients([*velocity(space.points), *(law(space.points) for law in laws)])
    vector = RANDOM.normal(size=space.nodes)
    matrix = Oracle(space).transport(velocity, *laws)
    assert relative_error(product(operator, vector), matrix @ vector) < 1e-12
    still = Oracle(space).transport(lambda x: 0 * np.array(x), *laws)
    assert relative_error(operator.diagonal(), still.diagonal()) < 1e-12


def test_every_coarse_level_is_the_galerkin_product(mesh):
    fine = Space(mesh)
    form = viscous_form(fine)
    matrix = viscous_matrix(mesh, 2)
    transfers = levels_below(fine, 0)
    spaces = [fine, *(level.space for level in transfers)]

    def through_the_fine_level(vector, depth):
        if depth == 0:
            return matrix @ vector
        finer, result = np.zeros(spaces[depth - 1].nodes * mesh.dim), np.zeros_like(vector)
        transfers[depth - 1].prolongation.multiply(vector, finer)
        transfers[depth - 1].restrict(through_the_fine_level(finer, depth - 1), result)
        return result

    matrices = ElementMatrices(spaces[1], form, mesh.coarsening)([viscosity(fine.points)])
    for depth, level in ((2, matrices), (3, coarsen_matrices(spaces[2].mesh, matrices))):
        operator = AssembledOperator(transfers[depth - 1].pattern, mesh.dim, np.float64)
        operator.assemble(level)
        vector = RANDOM.normal(size=operator.size)
        expected = through_the_fine_level(vector, depth)
        assert relative_error(product(operator, vector), expected) < 1e-12
        units = np.eye(operator.size)
        assert np.allclose(operator.diagonal(), [product(operator, unit) @ unit for unit in units])


def test_strain_rate(mesh):
    operator = StokesOperator(Space(mesh))
    vector, (x, *_, z) = np.zeros(operator.size), operator.space.coordinates().T
    operator.velocity(vector)[:, 0], operator.velocity(vector)[:, -1] = 3 * x + z**2, -3 * z
    expected = np.hypot(3, operator.space.points[-1])
    assert relative_error(operator.strain_rate(vector), expected) < 1e-12


def test_kernels_refuse_arrays_of_the_wrong_type_or_strides(cpu):
    narrow = cpu.kernels("smoother", np.float32).convert_precision
    with pytest.raises(TypeError, match="'result' must be"):
        narrow(4, np.zeros(4), np.zeros(4))
    with pytest.raises(TypeError, match="'vector' must be"):
        narrow(4, np.zeros(8)[::2], np.zeros(4, np.float32))
