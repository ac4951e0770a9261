"""Compositional fields: dC/dt + u . grad C = (diffusivity / Le) lap C, with C within [0, 1].

Each material but the first has one, as a column of an array (nodes, materials - 1). The first
material fills the rest. In a compressible mantle both sides are weighted by the reference density.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import InflowOutflow
from gpugeo.equations.energy.coefficients import ThermalCoefficients
from gpugeo.equations.energy.limiter import Limiter, bounded_values
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.errors import SolveError
from gpugeo.materials.initial import InitialMaterials
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.solvers.transport import TransportSolver

REDUCTION = 1e-7
"""Of the residual that leaving a field unchanged would have"""
LEAST_INFLOW = 1e-6
"""Relative to the largest flow through a node of the walls: a smaller inflow is only rounding."""


@dataclass(frozen=True)
class _WallFlows:
    """The volume that crosses the walls at each node in unit time, over the domain's volume."""

    entering: Array
    """(fields, nodes): the inflow of each field's material"""
    inflow: Array
    outflow: Array
    """These two are (nodes,)."""


class CompositionFields:
    """The advection of the compositional fields on one mesh."""

    def __init__(self, initial: InitialMaterials, reference: ReferenceState) -> None:
        self._initial = initial
        self._reference = reference
        self.space = initial.space
        self.device = initial.device
        self._limiter = Limiter(self.space)
        self._all_nodes = self.device.xp.ones(self.space.nodes, dtype=bool)
        self._solver = TransportSolver(self.space, self._all_nodes)

    def limit(self, columns: list[Array]) -> Array:
        """Return fields (nodes,) within [0, 1], each with its integral, as one array."""
        limited = [self._limiter(column, 0.0, 1.0, self._all_nodes) for column in columns]
        return self.device.xp.stack(limited, axis=1)

    def initial_fields(self) -> Array:
        fractions: Array = self._initial.fractions
        return self.limit(
            [self.space.project_to_nodes(share[None])[:, 0] for share in fractions[1:]]
        )

    def fractions(self, fields: Array) -> Array:
        """Return the volume fractions at the quadrature points: (materials, cells, points)."""
        xp = self.device.xp
        others = [bounded_values(self.space, column.copy()) for column in fields.T]
        fractions = xp.stack([xp.maximum(1 - sum(others), 0.0), *others])
        return fractions / fractions.sum(axis=0)

    def _wall_flows(self, boundary: InflowOutflow, count: int) -> _WallFlows:
        """Return the flow of `count` fields through the walls."""
        xp = self.device.xp
        entering = self.device.zeros((count, self.space.nodes))
        inflow = self.device.zeros(self.space.nodes)
        outflow = self.device.zeros(self.space.nodes)
        for crossing in boundary.crossings():
            integrate = crossing.segment.integrate
            inward = xp.maximum(crossing.inward_speed, 0.0)
            material = self._initial.materials_at(crossing.entry_points, crossing.material)
            inflow += integrate(inward)
            outflow += integrate(inward - crossing.inward_speed)
            for index in range(count):
                entering[index] += integrate(inward * (material == index + 1).reshape(inward.shape))
        volume = self.space.geometry.total_volume
        return _WallFlows(entering / volume, inflow / volume, outflow / volume)

    def _divergence(self, velocity: Array) -> Array | float:
        """Return div u as the mass equation has it, for u (dim, cells, points)."""
        if not self._reference.compressible:
            return 0.0
        return -(velocity * self._reference.log_density_gradient).sum(axis=0)

    def advance(
        self,
        fields: Array,
        mass_coefficient: float,
        history: Array,
        velocity: Array,
        boundary: InflowOutflow,
        diffusivity: float,
    ) -> Array:
        """Return the fields after an implicit step with dC/dt = mass_coefficient C - history.

        `history` is shaped like the fields, and `velocity` is (nodes, dim).
        """
        space = self.space
        xp = self.device.xp
        walls = self._wall_flows(boundary, fields.shape[1])
        is_free = walls.inflow <= LEAST_INFLOW * self.device.largest(walls.inflow + walls.outflow)
        if self.device.total((is_free != self._solver.free) * 1.0):
            self._solver = TransportSolver(space, is_free)
        density = self._reference.density
        coefficients = ThermalCoefficients(density, density * diffusivity, diffusivity, diffusivity)
        form = SupgForm.of(space, space.values(velocity), coefficients)
        self._solver.set_coefficients(form.kernel_coefficients(mass_coefficient))
        divergence = self._divergence(form.velocity)
        columns = []
        for index in range(fields.shape[1]):
            known = history[:, index].copy()
            # An inflow node of volume V follows V dC/dt = inflow (entering C - C). Set to the
            # entering value at once, it would add its own volume of the material out of nothing.
            volumes = space.node_fractions
            diagonal = volumes * mass_coefficient + xp.maximum(walls.inflow, 0.0)
            at_inflow = (volumes * known + walls.entering[index]) / diagonal
            field = xp.where(is_free, fields[:, index], xp.minimum(xp.maximum(at_inflow, 0.0), 1.0))
            known_at_points = space.values(known)
            load = form.integrate_rate(known_at_points)
            if not self._solver.solve(load, field, REDUCTION).converged:
                raise SolveError("The composition's solve did not converge. Lower time.courant.")
            # The discrete flow conserves mass only cell by cell. So the mean is taken from the
            # budget, d/dt integral C = integral C div u + what enters - what leaves.
            net_inflow = space.halo.owned_part(walls.entering[index] - walls.outflow * field)
            gain = space.mean(known_at_points + space.values(field) * divergence)
            mean = (gain + self.device.total(net_inflow)) / mass_coefficient
            columns.append(self._limiter(field, 0.0, 1.0, is_free, mean))
        return xp.stack(columns, axis=1)
