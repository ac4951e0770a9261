"""The assembly of the Stokes equations' right-hand side from the materials and the walls."""

from dataclasses import replace
from functools import cached_property

from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.equations.boundary.velocity import VelocityBoundary
from gpugeo.equations.stokes.body_force import BodyForce
from gpugeo.equations.stokes.lithostatic import (
    FittedProfile,
    LayerFit,
    Overburden,
    OverburdenProfile,
)
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.sharp_weight import PressureBulge
from gpugeo.errors import FieldError
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import LITHOSTATIC_PRESSURE
from gpugeo.materials.model import MaterialModel, MaterialOutputs
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.state import MaterialInputs, MaterialState
from gpugeo.particles.locator import Locator
from gpugeo.solvers.stokes import StokesSolver

PRESSURE_TOLERANCE = 1e-11
"""The relative change at which the lithostatic pressure has settled. It is under the tolerance of
any Stokes solve, so that the number of iterations leaves no mark on the flow."""
MOST_PRESSURE_ITERATIONS = 60
"""The error after n of them is about (compressibility x pressure)^n / n!."""
PRESSURE_TOLERANCE_AT_JUMP = 1e-3
"""The relative change that may remain where the density jumps at a given pressure, because
quadrature points next to the jump can change sides for ever."""


class RhsAssembler:
    """Evaluates the materials, and integrates their forces against the test functions."""

    def __init__(
        self,
        model: Model,
        solver: StokesSolver,
        locator: Locator,
        boundary: VelocityBoundary,
        sources: FieldSources,
        reference: ReferenceState,
    ) -> None:
        self._solver = solver
        self._locator = locator
        self._space = solver.space
        self._device = solver.device
        self._boundary = boundary
        self._reference = reference
        self._has_pressure_buoyancy = model.flow.approximated.kind == "ala"
        self.lithostatic = Overburden(self._space) if model.free_surface else LayerFit(self._space)
        self._boundary_velocity: Array | None = None
        self.set_laws(model, sources)

    def set_laws(self, model: Model, sources: FieldSources) -> None:
        """Build the material model and the body force, again if the model's numbers change."""
        self.materials = MaterialModel(
            model, self._space, sources, self._reference, self._boundary.frictional
        )
        self.body_force = BodyForce(model, self._space, sources)

    def evaluate_materials(
        self, temperature: Array | None, time: float, state: MaterialState
    ) -> MaterialOutputs:
        """Return the materials' properties at a nodal `temperature` (nodes,).

        They see the lithostatic pressure only if a density reads it.
        """
        inputs = self.materials.inputs(temperature, time, state)
        if LITHOSTATIC_PRESSURE in self.materials.density_reads:
            inputs = replace(inputs, lithostatic_pressure=self._self_consistent_pressure(inputs))
        return self.materials.evaluate(inputs)

    def _profile(self, force: Array, state: MaterialState) -> FittedProfile | OverburdenProfile:
        return self.lithostatic.integrate(self.body_force.upward_part(force), state)

    def mean_overburden(self, materials: MaterialOutputs) -> float:
        """Return the mean weight over each unit of the bottom's area, under a free surface."""
        profile = self._profile(self.body_force(materials), materials.inputs.state)
        assert isinstance(profile, OverburdenProfile)
        return profile.at_bottom

    def _self_consistent_pressure(self, inputs: MaterialInputs) -> Array:
        """Solve dP/d depth = density(T, P) g by Picard iteration from P = 0: (cells, points)."""
        device = self._device
        pressure = device.zeros(self._space.point_shape)
        for _ in range(MOST_PRESSURE_ITERATIONS):
            materials = self.materials.evaluate(replace(inputs, lithostatic_pressure=pressure))
            previous = pressure
            pressure = self._profile(self.body_force(materials), inputs.state).pressure()
            change = device.largest(device.xp.abs(pressure - previous))
            size = device.largest(device.xp.abs(pressure))
            if change <= PRESSURE_TOLERANCE * size:
                return pressure
        if change <= PRESSURE_TOLERANCE_AT_JUMP * size:
            return pressure
        raise FieldError(
            "the lithostatic pressure does not settle, because a density changes too fast with "
            "pressure. Check its units, or smooth its jump over a cell.",
            "materials",
        )

    def assemble(
        self, temperature: Array | None, time: float, state: MaterialState
    ) -> RightHandSide:
        """Return the right-hand side for a nodal `temperature` (nodes,)."""
        solver = self._solver
        materials = self.evaluate_materials(temperature, time, state)
        force = self.body_force(materials)
        profile = self._profile(force, state)
        load = self._device.zeros(solver.operator.size)
        nodal_force = solver.operator.velocity(load)
        if isinstance(profile, FittedProfile):
            pressure = self._load_under_lid(nodal_force, force, profile, materials)
        else:
            pressure = self._load_under_surface(nodal_force, force, profile, materials)
        # A net upward force lifts a free surface, until its weight resists.
        solver.null_space.balance(load, may_lift=state.rock_fraction is not None)
        solver.constraints.project(nodal_force)
        if LITHOSTATIC_PRESSURE in self.materials.viscosity_reads:
            inputs = replace(materials.inputs, lithostatic_pressure=profile.pressure())
            materials = self.materials.evaluate(inputs)
        return RightHandSide(materials, load, self._dirichlet_values(time), pressure)

    def _load_under_lid(
        self, nodal_force: Array, force: Array, profile: FittedProfile, materials: MaterialOutputs
    ) -> Array:
        """Fill `nodal_force` (nodes, dim) under a fixed top; return the hydrostatic pressure modes.

        `force` (dim, cells, points) is overwritten.
        """
        boundary = self._boundary
        pressure = profile.pressure_modes()
        self._solver.null_space.fix_pressure_level(pressure)
        nodal_force[...] = self._with_mean_weight_as_pressure(force, profile, pressure)
        boundary.add_tractions(nodal_force, profile.pressure_at, materials.inputs.time)
        if not self.body_force.has_sharp_weight:
            return pressure
        bulge = self._bulge(force, materials)
        nodal_force += bulge.force(self._space)
        if boundary.open_sides and not self._space.mesh.roots.curved:
            # The fit has left out what varies within a layer of root cells.
            rest = self._thin_layers.integrate(force[-1], materials.inputs.state)
            boundary.press_open_sides(nodal_force, rest.pressure() + bulge.whole, self._locator)
        return pressure

    @cached_property
    def _thin_layers(self) -> Overburden:
        return Overburden(self._space)

    def _load_under_surface(
        self,
        nodal_force: Array,
        force: Array,
        profile: OverburdenProfile,
        materials: MaterialOutputs,
    ) -> Array:
        """Fill `nodal_force` under a free surface; return the hydrostatic pressure modes."""
        boundary = self._boundary
        state = materials.inputs.state
        bulge = self._bulge(force, materials)
        nodal_force[...] = self._space.integrate(force) + bulge.force(self._space)
        boundary.add_tractions(nodal_force, None, materials.inputs.time, state.rock_fraction)
        if boundary.open_sides:
            boundary.press_open_sides(nodal_force, profile.pressure() + bulge.whole, self._locator)
        if boundary.has_open_base:
            initial = state.base_pressure
            boundary.press_base(nodal_force, profile.at_bottom if initial is None else initial)
        return profile.pressure_modes(bulge.linear)

    def _bulge(self, force: Array, materials: MaterialOutputs) -> PressureBulge:
        cubic = self.body_force.cubic_part(materials)
        return PressureBulge.of(self._space, self.body_force.upward_part(force), cubic)

    def _with_mean_weight_as_pressure(
        self, force: Array, profile: FittedProfile, pressure: Array
    ) -> Array:
        """Return the nodal force (nodes, dim), with the mean weight replaced by its pressure's.

        That pressure then balances it exactly. `force` (dim, cells, points) is overwritten.
        """
        mean_force = profile.mean_force()
        for axis, up in self.body_force.up.items():
            force[axis] -= mean_force * up
        if self._has_pressure_buoyancy and self.materials.gravity:
            force -= self._pressure_times_gradient(pressure)
        nodal_force = self._space.integrate(force)
        self._solver.operator.add_pressure_force(pressure, nodal_force)
        return nodal_force

    def _pressure_times_gradient(self, pressure: Array) -> Array:
        """Return p grad(ln rb) as the operator has it, for pressure modes: (dim, cells, points)."""
        values = self._solver.operator.pressure_values(pressure)
        if self._solver.null_space.closed:
            values = values - self._space.mean(values)
        return values * self._reference.log_density_gradient

    def pressure_buoyancy(self, rhs: RightHandSide, pressure: Array) -> Array | float:
        """Return the force (dim, cells, points) that ALA gives to the pressure modes `pressure`.

        It is (p - lithostatic) grad(ln reference density), since the materials' weight has
        compressed the reference state already. The operator applies the part in p, and the load
        subtracts the lithostatic part.
        """
        if not self._has_pressure_buoyancy:
            return 0.0
        if self.materials.gravity:
            pressure = pressure - rhs.hydrostatic_pressure
        return self._pressure_times_gradient(pressure)

    def _dirichlet_values(self, time: float) -> Array:
        boundary = self._boundary
        null_space = self._solver.null_space
        if self._boundary_velocity is None or boundary.unsteady:
            self._boundary_velocity = boundary.velocities(time)
            if null_space.closed and boundary.moving:
                boundary.balance(self._boundary_velocity, null_space.inflow, time)
        return self._boundary_velocity

    def add_force(self, rhs: RightHandSide, force: Array) -> RightHandSide:
        """Return `rhs` with a further body force (dim, cells, points) in its load."""
        solver = self._solver
        load = self._device.zeros(solver.operator.size)
        solver.operator.velocity(load)[...] = self._space.integrate(force)
        solver.null_space.balance(load, strict=False)
        solver.constraints.project(load)
        return replace(rhs, load=rhs.load + load)
