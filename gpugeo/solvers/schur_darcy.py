"""The part of the Schur complement's inverse that the pressure mass matrix misses.

Under a stiff lid, or between stiff bodies, a pressure wave much longer than the soft channel is
thick drives little flow. The Schur complement then acts like -div(m grad p), as in a porous
medium, where the mobility m is the velocity that a unit force drives. That operator is inverted
on a coarse mesh, and its answer joins the mass matrix's. Inertia makes waves of every length act
so (Cahouet and Chabard 1988), and a V-cycle then takes the coarse mesh's place.
"""

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.assembled import coarsen_matrices
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import ElementMatrices, darcy_form
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import levels_below
from gpugeo.solvers.coarsest import CoarsestSolver
from gpugeo.solvers.multigrid import Multigrid

WEIGHT = 0.5
LEAK = 1e-5
"""A trace of the mass matrix, which settles the pressure level in a closed domain."""


class SchurDarcy:
    def __init__(self, space: Space, multigrid: Multigrid, leaky: Array, drag: bool) -> None:
        """leaky: (nodes,), where fluid may cross the wall; a long wave has no pressure there"""
        device, dim = space.device, space.mesh.dim
        precision = multigrid.solution.dtype.type
        self.space, self.multigrid = space, multigrid
        self._kernels = device.kernels("pressure_transfer", precision, DIM=dim, DEGREE=1, CURVED=0)
        # A scalar has fewer unknowns than the velocity, so it may be inverted on a finer mesh.
        self._levels = first, *_ = levels_below(space, multigrid.recipe.coarsest)
        self._cells = first.space.cell_arguments(precision)[:3]
        constraints = Constraints(device, ~leaky[:, None])
        self._darcy: Multigrid | None = None
        if drag:
            unused = device.zeros(space.nodes, precision)
            self._darcy = Multigrid(space, darcy_form(dim), constraints, unused, multigrid.recipe)
            return
        for level in self._levels:
            constraints = constraints.coarser(level)
        self.coarsest = CoarsestSolver(self._levels[-1].pattern, constraints, precision)
        self._vectors = [device.zeros(level.space.nodes, precision) for level in self._levels[:-1]]
        coarsening = space.mesh.coarsening if self._vectors else None
        self._matrices = ElementMatrices(first.space, darcy_form(dim), coarsening)

    def update(self, viscosity: Array) -> None:
        """Follow a new viscosity (cells, points), which the multigrid must already hold."""
        space, multigrid, xp = self.space, self.multigrid, self.space.device.xp
        dim = space.mesh.dim
        mobilities = []
        for axis in range(dim):
            multigrid.residual.fill(0)
            multigrid.residual[axis::dim] = space.node_fractions * space.geometry.total_volume
            multigrid.cycle()
            speed = multigrid.solution[axis::dim].astype(np.float64)
            mobilities.append(xp.abs(space.values(speed)))
        if self._darcy:
            # Nothing moves on a wall, which must not cut its pressures off.
            least = [0.5 * space.cell_means(mobility)[:, None] for mobility in mobilities]
            self._darcy.update([*map(xp.maximum, mobilities, least), LEAK / viscosity])
            return
        matrices = self._matrices([*mobilities, LEAK / viscosity])
        for level in self._levels[1:-1]:
            matrices = coarsen_matrices(level.space.mesh, matrices)
        self.coarsest.update(matrices)

    def subtract(self, residual: Array, pressure: Array) -> None:
        """pressure -= Z L^-1 Z^T residual, Z being interpolation from the coarse mesh."""
        if self._darcy:
            load, answer = self._darcy.linear.residual, self._darcy.linear.solution
        else:
            down, up = (
                [*self._vectors, self.coarsest.residual],
                [*self._vectors, self.coarsest.solution],
            )
            load, answer = down[0], up[0]
        self._kernels.clear(load.size, load)
        self._kernels.add_to_corners(*self._cells, residual, load)
        self._levels[0].space.halo.combine(load)
        self._darcy.cycle(first=1) if self._darcy else self._invert(down, up)
        self._kernels.add_to_modes(*self._cells, -1.0 if self._darcy else -WEIGHT, answer, pressure)

    def _invert(self, down: list[Array], up: list[Array]) -> None:
        transfers = self._levels[1:]
        for depth, transfer in enumerate(transfers):
            transfer.restrict(down[depth], down[depth + 1])
        self.coarsest.solve()
        for depth, transfer in reversed(list(enumerate(transfers))):
            transfer.prolongation.multiply(up[depth + 1], up[depth])
