"""The choice among the Stokes preconditioners: multigrid in two precisions, SuperLU and MUMPS."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Precision
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.mumps import has_mumps
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes_direct import StokesDirect, direct_bytes
from gpugeo.solvers.stokes_multigrid import StokesMultigrid

FLOAT32_MAX_CONTRAST = 2e6
"""The V-cycle is tried in float32 only below this ratio of the largest viscosity to the least."""
FLOAT32_MIN_STIFFNESS = 1e-20
"""The least size of the matrix entries, viscosity * length^(dim - 2), for a float32 V-cycle."""
FLOAT32_MAX_STIFFNESS = 1e33
"""The largest size of those entries. float32 itself spans about 1e-38 to 1e38."""
SUPERLU_MAX_UNKNOWNS = 2e5
"""A larger system is factored by MUMPS, if that is installed."""
DIRECT_MEMORY_FRACTION = 0.5
"""`auto` considers a direct method only if it needs at most this fraction of the host's memory."""
DIRECT_ASPECT_RATIO = 30
"""In 2-D on a CPU, `auto` goes straight to a direct method if cells are flatter than this."""
_TINY_FRACTION = 1e-30
"""Added to the rock fraction, so that a cell without rock causes no division by zero."""


@dataclass(frozen=True)
class StokesMethod:
    """One way to precondition the Stokes system."""

    name: str
    """As in `solver.method`: multigrid, direct (which is SuperLU) or mumps."""
    precision: Precision = np.float64

    def create_preconditioner(
        self, operator: StokesOperator, null_space: NullSpace
    ) -> StokesMultigrid | StokesDirect:
        """Return a new preconditioner, which needs an `update` before its first use."""
        if self.name == "multigrid":
            return StokesMultigrid(operator, null_space, self.precision)
        return StokesDirect(operator, null_space, mumps=self.name == "mumps")


def candidate_methods(
    requested: str, operator: StokesOperator, state: PreconditionerState, host_memory: int
) -> list[StokesMethod]:
    """Return the methods to try in turn, the fastest first and the most robust last.

    `requested` is the value of `solver.method`, and `host_memory` is in bytes.
    """
    if requested in ("direct", "mumps"):
        return [StokesMethod(requested)]

    multigrid = [StokesMethod("multigrid", np.float64)]
    if _float32_suffices(operator, state):
        multigrid.insert(0, StokesMethod("multigrid", np.float32))
    mesh = operator.space.mesh
    unknowns = operator.total_size
    if requested == "multigrid":
        return multigrid
    if direct_bytes(unknowns, mesh.dim) > DIRECT_MEMORY_FRACTION * host_memory:
        return multigrid

    on_cpu = operator.device.name == "cpu"
    prefers_mumps = unknowns > SUPERLU_MAX_UNKNOWNS or mesh.comm.size > 1 or not on_cpu
    direct = StokesMethod("mumps" if prefers_mumps and has_mumps() else "direct")
    has_flat_cells = operator.space.geometry.aspect_ratio > DIRECT_ASPECT_RATIO
    if has_flat_cells and mesh.dim == 2 and on_cpu:
        return [direct]
    return [*multigrid, direct]


def _float32_suffices(operator: StokesOperator, state: PreconditionerState) -> bool:
    """Return whether the viscosity's size and contrast allow a V-cycle in float32."""
    device = operator.device
    mesh = operator.space.mesh
    least, largest = device.extremes(state.viscosity)
    if state.pressure_fraction is not None:
        # A cut cell is soft only for want of rock. No stiff body floats in such cells, so they do
        # not count towards the contrast.
        rock_viscosity = state.viscosity / (state.pressure_fraction[:, None] + _TINY_FRACTION)
        least = device.extremes(rock_viscosity)[0]
    length_factor = mesh.roots.height ** (mesh.dim - 2)
    return (
        least * length_factor > FLOAT32_MIN_STIFFNESS
        and largest * length_factor < FLOAT32_MAX_STIFFNESS
        and largest < FLOAT32_MAX_CONTRAST * least
    )
