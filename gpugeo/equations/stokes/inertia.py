"""Inertia, rotation and compression in the flow's equations.

inertia (du/dt + u . grad u) + rotation x u = the forces of `flow.py`, and div(density u) = 0.
The preconditioner sees only a drag on the velocity, which stands in for all of the left side.
"""

import math

from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.solvers.stokes import DRIFT, StokesSolver

TURNS = 6.0
"""The wavenumber at which the drag matches advection, times the domain's height"""


def has_momentum_terms(model: Model) -> bool:
    return bool(model.flow.inertia or any(model.flow.spin) or model.flow.approximated.compressible)


class Momentum:
    def __init__(self, model: Model, solver: StokesSolver, reference: ReferenceState) -> None:
        self.solver, self.space, self.device = solver, solver.space, solver.device
        self.inertia, self._slope = model.flow.inertia, reference.slope
        lift = float(model.flow.approximated.kind == "ala")
        solver.extend(MomentumTerms(self.space, lift, model.flow.spin))

    def _drag(self, wanted: float, viscosity: Array) -> tuple[float, Array]:
        """As a number and as (cells, points). The solver's is kept while it is near enough."""
        if (
            kept := self.solver.preconditioner_state and self.solver.preconditioner_state.damping
        ) is not None:
            drag = self.device.largest(kept)
            floor = 10 * self.device.extremes(viscosity)[0] / self.space.mesh.roots.height**2
            if 1 / DRIFT < (wanted + floor) / (drag + floor) < DRIFT:
                return drag, kept
        return wanted, self.device.xp.full(self.space.point_shape, wanted)

    def prepare(self, viscosity: Array, storage: float, wind: Array | None) -> None:
        """For Du/Dt = storage u + wind . grad u - history. wind: (nodes, dim)"""
        mass, carried, drag, damping = self.inertia * storage, None, 0.0, None
        if self.inertia:
            speed = 0.0
            if wind is not None:
                carried = self.inertia * self.space.values(wind)
                speed = math.sqrt(self.space.mean((carried * carried).sum(axis=0)))
            wanted = max(mass, TURNS * speed / self.space.mesh.roots.height)
            drag, damping = self._drag(wanted, viscosity)
        self.solver.set_viscosity(viscosity, damping)
        bulk = 0.0 if self._slope is None else -2 / 3 * viscosity
        self.solver.set_terms(mass - drag, bulk, carried, self._slope)
