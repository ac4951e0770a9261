"""Composition as fields: dC/dt + u . grad C = (diffusivity / Le) lap C, within [0, 1].

Each material but the first has one, a column of an array (nodes, materials - 1). The first
material fills the rest.
"""

from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import InflowOutflow
from gpugeo.equations.energy.limiter import Limiter, bounded_values
from gpugeo.equations.energy.supg import ThermalCoefficients, advection_of
from gpugeo.errors import SolveError
from gpugeo.materials.initial import InitialMaterials
from gpugeo.solvers.transport import TransportSolver

REDUCTION = 1e-7


class CompositionFields:
    def __init__(self, placement: InitialMaterials) -> None:
        self.placement, self.space, self.device = placement, placement.space, placement.device
        self._limiter, self._everywhere = (
            Limiter(self.space),
            self.device.xp.ones(self.space.nodes, dtype=bool),
        )
        self._solver = TransportSolver(self.space, self._everywhere)

    def limited(self, columns: list[Array]) -> Array:
        return self.device.xp.stack(
            [self._limiter(c, 0.0, 1.0, self._everywhere) for c in columns], axis=1
        )

    def initial(self) -> Array:
        return self.limited(
            [self.space.recovered(f[None])[:, 0] for f in self.placement.fractions[1:]]
        )

    def fractions(self, fields: Array) -> Array:
        """(materials, cells, points)"""
        xp = self.device.xp
        shares = [bounded_values(self.space, column.copy()) for column in fields.T]
        fractions = xp.stack([xp.maximum(1 - sum(shares), 0.0), *shares])
        return fractions / fractions.sum(axis=0)

    def _inflow(self, openings: InflowOutflow) -> Array:
        """(nodes,): the material that enters at each, or -1."""
        numbers = self.device.xp.full(self.space.nodes, -1.0)
        for nodes, points, given in openings.inflow_nodes():
            entering = self.placement.painted({"position": points}, given)["material"]
            self.space.halo.assign(numbers, nodes, entering * 1.0)
        return numbers

    def stepped(
        self,
        fields: Array,
        storage: float,
        history: Array,
        velocity: Array,
        openings: InflowOutflow,
        diffusivity: float,
    ) -> Array:
        """One implicit stage, in which dC/dt = storage C - history. velocity: (nodes, dim)"""
        space, xp, inflow = self.space, self.device.xp, self._inflow(openings)
        free = inflow < 0
        if self.device.total((free != self._solver.free) * 1.0):
            self._solver = TransportSolver(space, free)
        advection = advection_of(
            space, space.values(velocity), ThermalCoefficients.uniform(diffusivity)
        )
        self._solver.set_coefficients(advection.coefficients(storage))
        gradient, columns = space.gradients(velocity), []
        divergence = sum(gradient[a, a] for a in range(space.mesh.dim))
        for k in range(fields.shape[1]):
            field = xp.where(free, fields[:, k], (inflow == k + 1) * 1.0)
            outcome = self._solver.solve(
                advection.tested(space.values(history[:, k].copy())), field, REDUCTION
            )
            if not outcome.converged:
                raise SolveError("The composition's solve did not converge. Lower time.courant.")
            # The flow is free of divergence only cell by cell; what the rest creates is taken back.
            mean = space.mean(space.values(field) * (1 - divergence / storage))
            columns.append(self._limiter(field, 0.0, 1.0, free, mean))
        return xp.stack(columns, axis=1)
