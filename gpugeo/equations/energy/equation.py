"""The energy (heat) equation on one mesh: C (dT/dt + u . grad T) = div(k grad T) + H - c T.

An implicit step writes dT/dt as s T - history, with s its mass coefficient. In a steady state
s = 0. A temperature is (nodes,) unless it says otherwise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gpugeo.config.declare import FieldFile
from gpugeo.config.sections.heat import Heat, HeatWall
from gpugeo.config.walls import wall_conditions
from gpugeo.device import Array
from gpugeo.equations.boundary.prescribed import prescribed_temperatures
from gpugeo.equations.boundary.segments import BoundarySegment, boundary_segments
from gpugeo.equations.energy.coefficients import ThermalCoefficients
from gpugeo.equations.energy.heating import HeatingInputs, heating_terms
from gpugeo.equations.energy.limiter import Limiter
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import SolveError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.materials.law import LITHOSTATIC_PRESSURE, TEMPERATURE
from gpugeo.materials.model import MaterialOutputs
from gpugeo.materials.state import MaterialState
from gpugeo.materials.stretched import StretchedRock
from gpugeo.mesh.halo import OWNERS
from gpugeo.solvers.transport import TransportSolver

INSULATING = HeatWall(flux=0.0)
INSTANT = 1e-4
"""Relative to the time in which heat crosses a cell: a step that gives dT/dt of all that the mesh
resolves. In a much shorter one, the penalty above a free surface would not hold the temperature."""
INITIAL_RATE_REDUCTION = 1e-8
"""Of the residual, in the solve for dT/dt at the start"""


@dataclass(frozen=True)
class HeatSolution:
    """A temperature, with what its diagnostics need of the equation that it solves."""

    temperature: Array
    boundary_heat: Array
    """(nodes,): the heat that enters at each Dirichlet node, which is the residual there"""
    coefficients: ThermalCoefficients


class EnergyEquation:
    """The energy equation, with its heating terms, boundary conditions and linear solver."""

    def __init__(
        self, section: Heat, stokes: StokesEquation, walls: Mapping[str, BoundaryFaces]
    ) -> None:
        self.section = section
        self.space = stokes.space
        self.device = stokes.device
        self.sources = stokes.sources
        self._stokes = stokes
        self.terms = heating_terms(stokes.model, stokes.materials)
        self.heated_by_flow = any(term.reads_flow for term in self.terms)
        self.segments = boundary_segments(
            walls, section.walls, "heat.walls", INSULATING, self.sources
        )
        self.dirichlet = [s for s in self.segments if s.condition.temperature is not None]
        self.neumann = [s for s in self.segments if s.condition.flux or s.condition.heat_flux]
        self.is_free = self.device.xp.ones(self.space.nodes, dtype=bool)
        """(nodes,): false at the Dirichlet nodes"""
        for segment in self.dirichlet:
            self.space.halo.assign(self.is_free, segment.nodes, False)
        self.prescribed = prescribed_temperatures(self.space, section.prescribed, self.sources)
        for prescribed in self.prescribed:
            self.space.halo.assign(self.is_free, prescribed.nodes, False)
        is_laminate = stokes.materials.conducts_as_laminate or bool(stokes.model.free_surface)
        self.solver = TransportSolver(self.space, self.is_free, is_laminate)
        self.limiter = Limiter(self.space)

    def conducts(self, wall: str) -> bool:
        """Return whether the model lets heat through any part of a wall."""
        parts = (
            *wall_conditions(self.section.walls, "all"),
            *wall_conditions(self.section.walls, wall),
        )
        return any(part.temperature is not None or part.flux or part.heat_flux for part in parts)

    def initial_temperature(self, stretched: StretchedRock | None = None) -> Array:
        """Return `heat.initial`, or the earlier temperature if there is one that it ignores."""
        section = self.section
        nodes = list((stretched.nodes() if stretched else self.space.coordinates()).T)
        temperature = None
        if section.from_profile:
            profile = FieldFile(profile=section.from_profile, by="height")
            temperature = self.sources.evaluate(profile, "heat.from_profile", nodes)
        elif section.from_run:
            run = FieldFile(run=section.from_run)
            temperature = self.sources.evaluate(run, "heat.from_run", nodes)
        initial = self.sources.of(section.initial, "heat.initial")
        if temperature is None or TEMPERATURE in initial.reads:
            temperature = initial(nodes, T=temperature)
        if stretched:
            in_void = self.surface_temperature(nodes, 0.0)
            temperature = self.device.xp.where(stretched.touches_void(), in_void, temperature)
        self.space.halo.combine(temperature, OWNERS)
        self.set_dirichlet_values(temperature, 0.0)
        return temperature

    def surface_temperature(self, points: Sequence[Array], time: float) -> Array:
        """Return the temperature at which a free surface is held, at any `points`."""
        formula = wall_conditions(self.section.walls, "top")[0].temperature
        return self.sources.evaluate(formula, "heat.walls.top.temperature", points, t=time)

    def set_dirichlet_values(
        self, temperature: Array, time: float, overrides: Mapping[str, float] | None = None
    ) -> None:
        """Set `temperature` on the walls and in prescribed regions, in place.

        `overrides` replaces the model's values, by wall.
        """
        halo = self.space.halo
        for segment in self.dirichlet:
            values = segment.at_nodes(segment.condition.temperature, "temperature", time)
            values = segment.apply_plugins("temperature", values, t=time)
            halo.assign(temperature, segment.nodes, values)
        for segment in self.dirichlet:
            if overrides and segment.wall.name in overrides:
                halo.assign(temperature, segment.nodes, overrides[segment.wall.name])
        for prescribed in self.prescribed:
            prescribed.assign(self.space, temperature, time)

    @property
    def reads_temperature(self) -> bool:
        """Whether the coefficients depend on a temperature, which a step must then predict."""
        materials = self._stokes.materials
        # The lithostatic pressure is the weight at the true temperature.
        through_pressure = LITHOSTATIC_PRESSURE in materials.density_reads
        return TEMPERATURE in materials.thermal_reads or through_pressure or self.heated_by_flow

    def _materials(self, temperature: Array, time: float, state: MaterialState) -> MaterialOutputs:
        temperature = temperature if self.reads_temperature else None
        return self._stokes.assembler.evaluate_materials(temperature, time, state)

    def diffusivity(self, temperature: Array, time: float, state: MaterialState) -> float:
        """Return a typical thermal diffusivity of the domain."""
        return ThermalCoefficients.of(self._materials(temperature, time, state)).diffusivity

    def coefficients(
        self, temperature: Array, time: float, state: MaterialState, flow: Array | None = None
    ) -> ThermalCoefficients:
        """Return the coefficients with their heating. With no `flow`, that causes none."""
        if flow is None or not self.heated_by_flow:
            return self._with_heating(self._materials(temperature, time, state), None)
        rhs = self._stokes.assembler.assemble(temperature, time, state)
        return self.coefficients_in(SolutionFields(self._stokes, rhs, flow))

    def coefficients_in(self, solution: SolutionFields) -> ThermalCoefficients:
        """Return the coefficients, with their heating, in a flow whose fields are at hand."""
        return self._with_heating(solution.materials, solution)

    def _with_heating(
        self, materials: MaterialOutputs, solution: SolutionFields | None
    ) -> ThermalCoefficients:
        if materials.inputs.state.rock_fraction is None:
            coefficients = ThermalCoefficients.of(materials)
        else:
            stretched = StretchedRock(self.space, materials.inputs.state)
            materials = materials.model.evaluate(stretched.inputs(materials.inputs))
            on_surface = self.surface_temperature(materials.inputs.points, materials.inputs.time)
            coefficients = ThermalCoefficients.of(materials).under_free_surface(
                stretched, on_surface
            )
        inputs = HeatingInputs(materials, coefficients.capacity, solution)
        # The void's heat would count as flowing through the surface.
        outside_void = materials.inputs.state.outside_void
        for term in self.terms:
            if solution is not None or not term.reads_flow:
                heating = term(inputs)
                coefficients = replace(
                    coefficients,
                    source=coefficients.source + outside_void(heating.source),
                    reaction=coefficients.reaction + outside_void(heating.reaction),
                    capacity=coefficients.capacity + heating.capacity,
                )
        return coefficients

    def weak_form(self, velocity: Array, coefficients: ThermalCoefficients) -> SupgForm:
        """Return the equation's weak form in a nodal `velocity` (nodes, dim)."""
        form = SupgForm.of(self.space, self.space.values(velocity), coefficients)
        return form if self.section.upwinding else form.without_upwinding()

    def set_operator(self, form: SupgForm, mass_coefficient: float) -> None:
        """Make the linear solver's operator that of `form`, with s = `mass_coefficient`."""
        for_preconditioner = None
        if form.preconditioner_tau is not None:
            upwinded = replace(form, tau=form.preconditioner_tau)
            for_preconditioner = upwinded.kernel_coefficients(mass_coefficient)
        self.solver.set_coefficients(form.kernel_coefficients(mass_coefficient), for_preconditioner)

    def neumann_load(self, segment: BoundarySegment, time: float) -> Array:
        """Return the heat that enters at each node through one Neumann segment: (nodes,)."""
        name = "flux" if segment.condition.flux else "heat_flux"
        return segment.load(getattr(segment.condition, name), name, time)

    def load(self, form: SupgForm, history: Array | None, time: float) -> Array:
        """Return the right-hand side (nodes,), for a `history` (nodes,) or (cells, points)."""
        coefficients = form.coefficients
        source = self.device.zeros(self.space.point_shape)
        source += coefficients.source
        if history is not None:
            at_points = self.space.values(history) if history.ndim == 1 else history
            source += coefficients.capacity * at_points
        load = form.integrate(source)
        if coefficients.surface_penalty is not None:
            load += form.integrate(coefficients.surface_penalty * coefficients.surface_temperature)
        for segment in self.neumann:
            load += self.neumann_load(segment, time)
        return load

    def solve(
        self, load: Array, temperature: Array, reduction: float, guess: Array | None = None
    ) -> None:
        """Improve `temperature` in place, until its residual has fallen by `reduction`."""
        outcome = self.solver.solve(load, temperature, reduction, guess)
        if not outcome.converged:
            raise SolveError(
                f"The heat solve did not converge: {outcome.iterations} iterations took its "
                f"residual from {outcome.initial:.2g} to {outcome.residual:.2g}. The flow is too "
                "fast for this mesh: try more mesh.cells, or time.mode=transient with short steps."
            )

    def boundary_heat(self, load: Array, temperature: Array) -> Array:
        """Return the heat that enters at each Dirichlet node, as the present operator's residual.

        This consistent boundary flux is as accurate as the solution's energy, and so far more
        accurate than a gradient.
        """
        residual = -load
        self.solver.operator.add(temperature, residual)
        return residual

    def steady_solution(self, solution: SolutionFields, temperature: Array) -> HeatSolution:
        """Return `temperature` with its boundary heat, where dT/dt is zero."""
        coefficients = self.coefficients_in(solution)
        form = self.weak_form(solution.nodal_velocity, coefficients)
        self.set_operator(form, 0.0)
        heat = self.boundary_heat(self.load(form, None, solution.time), temperature)
        return HeatSolution(temperature, heat, coefficients)

    def initial_solution(self, solution: SolutionFields, temperature: Array) -> HeatSolution:
        """Return the first `temperature` of a transient run, with its boundary heat.

        That heat includes what the cells along a wall store, so it needs dT/dt. An implicit Euler
        step that is far shorter than any time scale of the mesh gives it.
        """
        coefficients = self.coefficients_in(solution)
        form = self.weak_form(solution.nodal_velocity, coefficients)
        self.set_operator(form, 0.0)
        imbalance = -self.boundary_heat(self.load(form, None, solution.time), temperature)

        geometry = self.space.geometry
        diffusion = coefficients.diffusivity / geometry.widths.min(axis=1)[:, None] ** 2
        dt = INSTANT / self.device.largest(diffusion + geometry.crossing_rate(solution.velocity))
        # The walls' rate is taken just after the start, at which they may be switched on.
        change = self.device.zeros(self.space.nodes)
        earlier = self.device.zeros(self.space.nodes)
        self.set_dirichlet_values(change, 2 * dt)
        self.set_dirichlet_values(earlier, dt)
        change -= earlier
        self.set_operator(form, 1 / dt)
        self.solve(imbalance, change, INITIAL_RATE_REDUCTION)
        # The heat through a free surface is read from the void's temperature after that instant.
        later = temperature + change * self.is_free
        return HeatSolution(later, self.boundary_heat(imbalance, change), coefficients)
