"""Sizes of errors."""

import numpy as np

from gpugeo.mesh.roots import lattice
from support.runs import solve_flow


def relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


def flow_errors(model, solution):
    """L2 errors of velocity and pressure; the pressure's mean is left out.

    Velocity is taken at 4 Gauss points an axis, since the solver's own 3 flatter it.
    """
    problem, flow = solve_flow(model)
    mesh, space, operator = problem.mesh, problem.space, problem.stokes.operator
    line, line_weights = np.polynomial.legendre.leggauss(4)
    digits = lattice([4] * mesh.dim)
    cells = np.repeat(np.arange(mesh.cells, dtype=np.int32), len(digits))
    places = np.tile((line[digits] + 1) / 2, (mesh.cells, 1))
    weights = np.outer(space.geometry.volume, (line_weights[digits] / 2).prod(axis=1)).ravel()
    velocity = solution(*space.sample(space.coordinates(), cells, places).T)[0]
    missed = space.sample(operator.velocity(flow), cells, places) - np.stack(velocity, axis=-1)
    shapes = enumerate((1, *space.geometry.pressure_shapes()))
    excess = (
        sum(operator.pressure(flow)[:, k, None] * s for k, s in shapes) - solution(*space.points)[1]
    )
    return np.sqrt(
        [weights @ (missed**2).sum(axis=1), space.mean((excess - space.mean(excess)) ** 2)]
    )
