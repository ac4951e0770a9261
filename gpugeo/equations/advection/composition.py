"""Compositional fields: dC/dt + u . grad C = (diffusivity / Le) lap C, with C within [0, 1].

Each material but the first has one, as a column of an array (nodes, materials - 1). The first
material fills the rest. In a compressible mantle both sides are weighted by the reference density.
"""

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

    def _inflowing_material(self, boundary: InflowOutflow) -> Array:
        """Return the index of the material that enters at each node, or -1: (nodes,)."""
        material = self.device.xp.full(self.space.nodes, -1.0)
        for inflow in boundary.inflow_nodes():
            entering = self._initial.materials_at(inflow.points, inflow.material)
            self.space.halo.assign(material, inflow.nodes, entering * 1.0)
        return material

    def _spurious_divergence(self, velocity: Array, at_points: Array) -> Array:
        """Return what the discrete flow leaves of div(rb u) / rb: (cells, points)."""
        gradient = self.space.gradients(velocity)
        divergence = sum(gradient[axis, axis] for axis in range(self.space.mesh.dim))
        if self._reference.compressible:
            return divergence + (at_points * self._reference.log_density_gradient).sum(axis=0)
        return divergence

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
        inflowing = self._inflowing_material(boundary)
        is_free = inflowing < 0
        if self.device.total((is_free != self._solver.free) * 1.0):
            self._solver = TransportSolver(space, is_free)
        density = self._reference.density
        coefficients = ThermalCoefficients(density, density * diffusivity, diffusivity, diffusivity)
        form = SupgForm.of(space, space.values(velocity), coefficients)
        self._solver.set_coefficients(form.kernel_coefficients(mass_coefficient))
        divergence = self._spurious_divergence(velocity, form.velocity)
        columns = []
        for index in range(fields.shape[1]):
            field = xp.where(is_free, fields[:, index], (inflowing == index + 1) * 1.0)
            load = form.integrate_rate(space.values(history[:, index].copy()))
            if not self._solver.solve(load, field, REDUCTION).converged:
                raise SolveError("The composition's solve did not converge. Lower time.courant.")
            # The flow conserves mass only cell by cell; what the rest creates is taken back.
            mean = space.mean(space.values(field) * (1 - divergence / mass_coefficient))
            columns.append(self._limiter(field, 0.0, 1.0, is_free, mean))
        return xp.stack(columns, axis=1)
