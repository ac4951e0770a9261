"""The first flow of `tosi_1`, a stagnant lid, by FEniCSx and MUMPS. It prints vrms.

Usage, with the Python that has FEniCSx: python3 fenicsx_lid.py CELLS

Taylor-Hood elements, and a symmetric factorisation in PORD's ordering, the fastest of four.
"""

import math
import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD
CONTRAST, RAYLEIGH, PORD = 1e5, 100, 4


def free_slip(domain: mesh.Mesh, space: fem.FunctionSpace) -> list[object]:
    held = []
    for axis in range(2):
        facets = mesh.locate_entities_boundary(
            domain, 1, lambda x, a=axis: np.isclose(x[a], 0) | np.isclose(x[a], 1)
        )
        normal = space.sub(0).sub(axis)
        held.append(fem.dirichletbc(0.0, fem.locate_dofs_topological(normal, 1, facets), normal))
    corner = mesh.locate_entities(domain, 0, lambda x: np.isclose(x[0] + 1 - x[1], 0))
    level = fem.locate_dofs_topological(space.sub(1), 0, corner)
    return [*held, fem.dirichletbc(0.0, level, space.sub(1))]


def factored(matrix: PETSc.Mat) -> PETSc.KSP:
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.KSP().create(WORLD)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")
    PETSc.Options()["mat_mumps_icntl_7"], PETSc.Options()["mat_mumps_icntl_14"] = PORD, 60
    solver.setFromOptions()
    return solver


def vrms(cells: int) -> float:
    domain = mesh.create_unit_square(WORLD, cells, cells, mesh.CellType.quadrilateral)
    cell = domain.ufl_cell()
    space = fem.FunctionSpace(
        domain, ufl.VectorElement("Q", cell, 2) * ufl.FiniteElement("Q", cell, 1)
    )
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    (x, z), dx = ufl.SpatialCoordinate(domain), ufl.dx(metadata={"quadrature_degree": 5})
    wave = 0.01 * ufl.cos(math.pi * x) * ufl.sin(math.pi * z)
    viscosity = ufl.exp(-math.log(CONTRAST) * (1 - z + wave))
    stress = 2 * viscosity * ufl.sym(ufl.grad(u))
    form = fem.form((ufl.inner(stress, ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * dx)
    held = free_slip(domain, space)
    matrix = fem.petsc.assemble_matrix(form, bcs=held)
    matrix.assemble()
    # The weight of the layers drives no flow, and would only cost digits.
    load = fem.petsc.assemble_vector(fem.form(RAYLEIGH * wave * v[1] * dx))
    load.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
    fem.petsc.set_bc(load, held)
    flow = fem.Function(space)
    factored(matrix).solve(load, flow.vector)
    flow.x.scatter_forward()
    velocity = ufl.split(flow)[0]
    squares = fem.assemble_scalar(fem.form(ufl.inner(velocity, velocity) * dx))
    return math.sqrt(WORLD.allreduce(squares))


if __name__ == "__main__":
    answer = vrms(int(sys.argv[1]))
    if WORLD.rank == 0:
        print("vrms =", answer, flush=True)
