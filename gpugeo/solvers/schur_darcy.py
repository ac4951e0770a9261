"""The part of the Schur complement's inverse that the pressure mass matrix misses.

Under a stiff lid, or between stiff bodies, a pressure wave much longer than the soft channel is
thick drives little flow. The Schur complement then acts like the Darcy operator L = -div(m grad p)
of a porous medium, where the mobility m is the velocity that a unit force drives. L is inverted on
a coarse mesh, and its answer is added to the mass matrix's. Inertia makes waves of every length
act so (Cahouet and Chabard 1988), and a V-cycle then takes the coarse mesh's place.
"""

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.assembled import coarsen_matrices
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.operators import ElementMatrices, darcy_form
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import MultigridLevel, levels_below
from gpugeo.solvers.coarsest import CoarsestSolver
from gpugeo.solvers.multigrid import Multigrid, MultigridSettings

COARSE_WEIGHT = 0.5
"""The weight of the coarse mesh's answer in the preconditioner. A V-cycle's counts in full."""
MASS_REGULARISATION = 1e-5
"""L gets this much of the pressure mass matrix, which fixes its level in a closed domain."""
MIN_MOBILITY_FRACTION = 0.5
"""For the V-cycle, the mobility at a point is at least this fraction of its cell's mean."""


class _CoarseDarcySolver:
    """Solves L `solution` = `rhs` on the coarsest mesh. Both vectors are Q1 on the finest."""

    weight = COARSE_WEIGHT

    def __init__(
        self,
        space: Space,
        levels: list[MultigridLevel],
        constraints: Constraints,
        precision: Precision,
    ) -> None:
        self._levels = levels
        for level in levels:
            constraints = constraints.coarser(level)
        self._coarsest = CoarsestSolver(levels[-1].pattern, constraints, precision)
        # Nothing is smoothed on the finer levels, so one vector serves on the way down and up.
        vectors = [space.device.zeros(level.space.nodes, precision) for level in levels[:-1]]
        self._residuals = [*vectors, self._coarsest.residual]
        self._solutions = [*vectors, self._coarsest.solution]
        self.rhs = self._residuals[0]
        self.solution = self._solutions[0]
        coarsening = space.mesh.coarsening if len(levels) > 1 else None
        form = darcy_form(space.mesh.dim)
        self._element_matrices = ElementMatrices(levels[0].space, form, coarsening)

    def update(self, mobilities: list[Array], viscosity: Array) -> None:
        # These matrices already lie on the second level, if there is one.
        matrices = self._element_matrices([*mobilities, MASS_REGULARISATION / viscosity])
        for level in self._levels[1:-1]:
            matrices = coarsen_matrices(level.space.mesh, matrices)
        self._coarsest.update(matrices)

    def solve(self) -> None:
        transfers = list(enumerate(self._levels[1:]))
        for depth, transfer in transfers:
            transfer.restrict(self._residuals[depth], self._residuals[depth + 1])
        self._coarsest.solve()
        for depth, transfer in reversed(transfers):
            transfer.prolongation.multiply(self._solutions[depth + 1], self._solutions[depth])


class _MultigridDarcySolver:
    """Solves L `solution` = `rhs` roughly, by a V-cycle from Q1 on the finest mesh."""

    weight = 1.0

    def __init__(
        self,
        space: Space,
        settings: MultigridSettings,
        constraints: Constraints,
        precision: Precision,
    ) -> None:
        self._space = space
        unused_q2_solution = space.device.zeros(space.nodes, precision)
        form = darcy_form(space.mesh.dim)
        self._multigrid = Multigrid(space, form, constraints, unused_q2_solution, settings)
        self.rhs = self._multigrid.linear_level.residual
        self.solution = self._multigrid.linear_level.solution

    def update(self, mobilities: list[Array], viscosity: Array) -> None:
        # The mobility vanishes on a wall, which must not decouple the pressures there.
        coefficients = []
        for mobility in mobilities:
            floor = MIN_MOBILITY_FRACTION * self._space.cell_means(mobility)[:, None]
            coefficients.append(self._space.device.xp.maximum(mobility, floor))
        self._multigrid.update([*coefficients, MASS_REGULARISATION / viscosity])

    def solve(self) -> None:
        self._multigrid.cycle(start_depth=1)


class SchurDarcy:
    """The correction Z L^-1 Z^T, where Z takes a continuous Q1 pressure to each cell's P1 modes."""

    def __init__(
        self, space: Space, velocity_multigrid: Multigrid, is_open_node: Array, drag: bool
    ) -> None:
        """L has a zero Dirichlet condition at `is_open_node` (nodes,), where fluid may cross.

        `drag` says that the velocity block has the zeroth-order term that stands in for inertia.
        """
        device = space.device
        precision = velocity_multigrid.solution.dtype.type
        settings = velocity_multigrid.settings
        self.space = space
        self._velocity_multigrid = velocity_multigrid
        self._kernels = device.kernels(
            "pressure_transfer", precision, DIM=space.mesh.dim, DEGREE=1, CURVED=0
        )
        # A scalar has fewer unknowns than the velocity, so it may be inverted on a finer mesh.
        levels = levels_below(space, settings.coarsest_unknowns)
        self._linear_space = levels[0].space
        self._cell_arguments = self._linear_space.cell_arguments(precision)[:3]
        constraints = Constraints(device, ~is_open_node[:, None])
        self._solver: _MultigridDarcySolver | _CoarseDarcySolver
        if drag:
            self._solver = _MultigridDarcySolver(space, settings, constraints, precision)
        else:
            self._solver = _CoarseDarcySolver(space, levels, constraints, precision)

    def update(self, viscosity: Array) -> None:
        """Rebuild L for `viscosity` (cells, points), which the velocity's multigrid must hold."""
        mobilities = [self._mobility(axis) for axis in range(self.space.mesh.dim)]
        self._solver.update(mobilities, viscosity)

    def _mobility(self, axis: int) -> Array:
        """Return the speed along `axis`, (cells, points), that a unit force along it drives."""
        space = self.space
        dim = space.mesh.dim
        multigrid = self._velocity_multigrid
        multigrid.residual.fill(0)
        multigrid.residual[axis::dim] = space.node_fractions * space.geometry.total_volume
        multigrid.cycle()
        velocity = multigrid.solution[axis::dim].astype(np.float64)
        return space.device.xp.abs(space.values(velocity))

    def subtract(self, residual: Array, pressure: Array) -> None:
        """Set pressure -= weight Z L^-1 Z^T residual. Both hold dim + 1 modes for each cell."""
        solver = self._solver
        self._kernels.clear(solver.rhs.size, solver.rhs)
        self._kernels.add_to_corners(*self._cell_arguments, residual, solver.rhs)
        self._linear_space.halo.combine(solver.rhs)
        solver.solve()
        self._kernels.add_to_modes(*self._cell_arguments, -solver.weight, solver.solution, pressure)
