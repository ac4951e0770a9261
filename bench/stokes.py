"""The 3-D Stokes operator against SciPy's CSR product, and how a whole solve scales.

Usage: python bench/stokes.py [operator] [solve]. Takes a few minutes and 8 GB.
"""

import sys

import numpy as np
from figures import report
from growth import solve_growth
from scipy import sparse
from timing import median_seconds

from gpugeo.device.cpu import CpuDevice
from gpugeo.fem.operators import ElementMatrices
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.fem.viscous import viscous_form
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box


def assemble_matrix(operator: StokesOperator, viscosity: np.ndarray) -> sparse.csr_array:
    """Return [A B^T; B 0] with 32-bit indices, summed slab by slab to spare memory."""
    space = operator.space
    cells = space.mesh.cells
    shape = (operator.size, operator.size)
    velocities = (3 * space.cell_nodes[:, :, None] + np.arange(3)).reshape(cells, -1)
    pressures = operator.velocities + np.arange(4 * cells).reshape(cells, 4)
    viscous = ElementMatrices(space, viscous_form(space))([viscosity])
    divergence = operator.divergence_matrices()

    def assemble_blocks(
        blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> sparse.csr_array:
        indices = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        flat_indices = tuple(index.astype(np.int32).ravel() for index in indices)
        return sparse.csr_array((blocks.ravel(), flat_indices), shape)

    coupling = assemble_blocks(divergence, pressures, velocities)
    matrix = coupling + coupling.T
    for slab in np.array_split(np.arange(cells), 4):
        matrix += assemble_blocks(viscous[slab], velocities[slab], velocities[slab])
    return matrix


def operator_speed(cells: int = 32) -> None:
    """Report the matrix-free operator's speed over the CSR product's, and its gain on 2 threads."""
    device = CpuDevice()
    random = np.random.default_rng(0)
    space = Space(Forest(Box(device, [np.linspace(0, 1, cells + 1)] * 3)))
    viscosity = np.exp(random.normal(size=space.point_shape))
    operator = StokesOperator(space)
    operator.viscous.set_coefficients([viscosity])
    matrix = assemble_matrix(operator, viscosity)
    vector = random.normal(size=operator.size)
    result = device.zeros(operator.size)
    clear = device.kernels("pressure_transfer", DIM=3, DEGREE=1, CURVED=0).clear

    def matrix_free(threads: int) -> None:
        device.threads = threads
        clear(result.size, result)
        operator.add(vector, result)

    jobs = {
        "csr": lambda: matrix @ vector,
        "one": lambda: matrix_free(1),
        "two": lambda: matrix_free(2),
    }
    seconds = median_seconds(jobs, rounds=21)
    np.testing.assert_allclose(result, matrix @ vector, atol=1e-12 * np.abs(result).max())
    rates = ", ".join(f"{name} {operator.size / s / 1e6:.1f}" for name, s in seconds.items())
    print(f"{device.describe()}\n{cells}^3 cells, float64, million unknowns a second: {rates}")
    report("operator over CSR product, one thread", seconds["csr"] / seconds["one"], least=10)
    report("two threads over one", seconds["one"] / seconds["two"], least=1.6)


if __name__ == "__main__":
    parts = {"operator": operator_speed, "solve": solve_growth}
    for name in sys.argv[1:] or parts:
        parts[name]()
