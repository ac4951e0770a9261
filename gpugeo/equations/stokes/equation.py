"""Stokes flow: -grad p + div(2 eta e(u)) + (Ra T - density g) up + f = 0 and div u = 0."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.config.sections.flow import FlowWall, Viscosity
from gpugeo.device import Array
from gpugeo.equations.boundary.velocity import VelocityBoundary
from gpugeo.equations.stokes.body_force import BodyForce
from gpugeo.equations.stokes.hydrostatic import Hydrostatic, HydrostaticLayers, surface_gauge
from gpugeo.equations.stokes.inertia import Momentum, has_momentum_terms
from gpugeo.equations.stokes.initial_guess import typical_strain_rate
from gpugeo.equations.stokes.jacobian import Jacobian, Law
from gpugeo.equations.stokes.nonlinear import NonlinearIteration, newton, picard
from gpugeo.equations.stokes.overburden import Overburden, OverburdenLayers
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.errors import InputError, SolveError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.space import Space
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.initial import InitialMaterials, MaterialState
from gpugeo.materials.model import Mixture, Rocks
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.rheology.composite import Deformation
from gpugeo.materials.rheology.viscosity_laws import Rheology
from gpugeo.materials.tensors import in_full, invariant, lode_angle, symmetric_part
from gpugeo.particles.locator import Locator
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_penalty import PenaltySolver
from gpugeo.surfaces.interfaces import Interfaces


class StokesEquation:
    def __init__(
        self,
        model: Model,
        space: Space,
        walls: Mapping[str, BoundaryFaces],
        sources: FieldSources,
        interfaces: Interfaces | None = None,
    ) -> None:
        self.options, self.space, self.device = model.solver, space, space.device
        self.sources, self.reference = sources, ReferenceState(model, space, sources)
        self.retune(model)
        self._advects_itself = bool(model.flow.inertia) and model.time.mode == "steady"
        self.nonlinear = (
            (self.mixture if model.materials else self.rheology).nonlinear
            or "strain_rate" in sources.hooks.reads("viscosity")
            or self._advects_itself
        )
        self.locator = Locator(space)
        self.placement = InitialMaterials(model, self.locator, sources, interfaces)
        conditions = dict(model.flow.walls)
        if model.free_surface:
            conditions["top"] = FlowWall(traction=(0.0,) * space.mesh.dim)
        self.walls = VelocityBoundary(space, walls, conditions, sources)
        self.solver = (
            PenaltySolver(space, self.walls.constraints, model.solver)
            if model.solver.element == "q1p0"
            else StokesSolver(
                space,
                self.walls.constraints,
                model.solver,
                bool(model.free_surface),
                bool(model.flow.inertia),
            )
        )
        self._momentum = (
            Momentum(model, self.solver, self.reference) if has_momentum_terms(model) else None
        )
        if (
            self.reference.slope is not None
            and self.walls.permeable
            and self.solver.null_space.closed
        ):
            raise InputError(
                "a compressible fluid cannot be driven through a closed domain. Open a wall.",
                "flow.walls",
            )
        self.layers: Any = (
            OverburdenLayers(space) if model.free_surface else HydrostaticLayers(space)
        )
        self.operator = self.solver.operator
        self._wall_velocities: Array | None = None
        self.residuals: list[float] = []
        """Of the last nonlinear solve, iteration by iteration"""
        if model.materials and self.solver.null_space.closed:
            self.solver.null_space.gauge = surface_gauge(self.locator, walls.get("top"))

    def retune(self, model: Model) -> None:
        """Take the laws and forces of a model that differs from the last only in their numbers."""
        assert isinstance(model.flow.viscosity, Viscosity)
        self.model, self.config = model, model.flow
        self.sources = self.sources.with_params(numeric_params(model))
        self.rheology = Rheology(model.flow.viscosity, self.space.points, self.sources)
        self.mixture = Mixture(model, self.space, self.sources)
        self.force = BodyForce(model, self.mixture, self.reference)
        self._rocks: tuple[RightHandSide, Rocks] | None = None

    def loading(
        self, temperature: Array | None, time: float, matter: MaterialState | None = None
    ) -> RightHandSide:
        """temperature: (nodes,). With no `matter`, materials are where the model places them."""
        matter = matter or self.placement.matter
        at_points = None if temperature is None else self.space.values(temperature)
        force = self.force(at_points, time, matter)
        null_space, load = self.solver.null_space, self.device.zeros(self.operator.size)
        on_nodes, damping = self.operator.velocity(load), None
        hydrostatic: Hydrostatic | Overburden
        if isinstance(self.layers, OverburdenLayers):
            hydrostatic = self.layers.overburden(force[-1], matter["filled"])
            pressure = hydrostatic.pressure_modes()
            damping = matter.get("lead", 0.0) * self.force.buoyancy_rate(at_points, time, matter)
            force[-1] += damping * matter.get("anchor", 0.0)
            on_nodes[...] = self.space.integrate(force)
        else:
            hydrostatic = self.layers.hydrostatic(
                sum(force[a] * up for a, up in self.force.up.items())
            )
            weight, pressure = hydrostatic.force(), hydrostatic.pressure_modes()
            for axis, up in self.force.up.items():
                force[axis] -= weight * up
            null_space.fix_pressure_level(pressure)
            on_nodes[...] = self.space.integrate(force)
            self.operator.add_pressure_force(pressure, on_nodes)
        self.walls.add_tractions(on_nodes, hydrostatic, time, matter.get("filled"))
        null_space.balance(load)
        self.solver.constraints.project(on_nodes)
        if self._wall_velocities is None or self.walls.unsteady:
            self._wall_velocities = self.walls.velocities(time)
            if null_space.closed and self.walls.moving:
                self.walls.balance(self._wall_velocities, null_space.inflow, time)
        lithostatic = hydrostatic.pressure() if self.model.materials else None
        return RightHandSide(
            time, at_points, load, self._wall_velocities, pressure, matter, lithostatic, damping
        )

    def in_step(
        self, loading: RightHandSide, storage: float, history: Array, wind: Array
    ) -> RightHandSide:
        """With the momentum of earlier steps. history, wind: (nodes, dim)"""
        load = self.device.zeros(self.operator.size)
        force = self.config.inertia * self.space.values(history)
        self.operator.velocity(load)[...] = self.space.integrate(force)
        self.solver.null_space.balance(load, strict=False)
        self.solver.constraints.project(load)
        return replace(loading, load=loading.load + load, storage=storage, wind=wind)

    def rocks(self, loading: RightHandSide) -> Rocks:
        if self._rocks is None or self._rocks[0] is not loading:
            conditions = loading.temperature, loading.lithostatic, loading.time
            self._rocks = loading, Rocks(self.mixture, loading.matter, *conditions)
        return self._rocks[1]

    def law(self, loading: RightHandSide, in_rock: bool = False) -> Law:
        """As the equations take it; or `in_rock`, where a free surface cuts a cell."""
        temperature, time = loading.temperature, loading.time

        def law(at: Deformation) -> Array:
            if not self.model.materials:
                return self._filtered(
                    self.rheology(temperature, at.rate, time, loading.matter), at, loading
                )
            rocks = self.rocks(loading)
            viscosity = self._filtered(rocks.viscosity(at), at, loading)
            return viscosity if in_rock else rocks.spread(viscosity)

        return law

    def _filtered(self, viscosity: Array, at: Deformation, loading: RightHandSide) -> Array:
        if not self.sources.hooks.defines("viscosity"):
            return viscosity
        fields, points = {"T": loading.temperature, "t": loading.time}, self.space.points
        viscosity = self.sources.apply_plugins(
            "viscosity", "viscosity", viscosity, points, strain_rate=at.rate, **fields
        )
        require(
            self.sources.device, viscosity > 0, viscosity, points, "plugins", "a positive viscosity"
        )
        return viscosity

    def deformation(
        self, loading: RightHandSide, solution: Array | None, tensor: bool = False
    ) -> Deformation:
        """With no flow yet, or a still one, the strain rate is a guess."""
        xp, operator, mixture = self.device.xp, self.operator, self.mixture
        if not (self.nonlinear or tensor):
            return Deformation()
        strain = lode = pressure = None
        if solution is None:
            return Deformation(xp.full(self.space.point_shape, typical_strain_rate(self, loading)))
        if tensor or mixture.uses_lode or self.model.elastic:
            strain = symmetric_part(self.space.gradients(operator.velocity(solution)), xp)
            strain = strain + self.rocks(loading).memory if self.model.elastic else strain
        rate = operator.strain_rate(solution) if strain is None else invariant(strain, xp)
        # A floor, because a power law is infinite where the fluid moves as a rigid body.
        floor = 1e-12 * self.device.largest(rate) or typical_strain_rate(self, loading)
        if mixture.uses_lode:
            lode = lode_angle(strain, xp)
        if mixture.uses_pressure:
            # The flow's own pressure counts by its cell mean: its slopes make friction chatter.
            lithostatic: Array = loading.lithostatic
            pressure = (
                lithostatic
                + (
                    operator.pressure(solution)[:, 0]
                    - self.space.cell_means(lithostatic * loading.matter.get("filled", 1.0))
                )[:, None]
            )
        return Deformation(xp.maximum(rate, floor), pressure, lode, strain)

    def viscosity(self, loading: RightHandSide, solution: Array | None) -> Array:
        """(cells, points)"""
        return self.law(loading)(self.deformation(loading, solution))

    def set_viscosity(self, loading: RightHandSide, viscosity: Array, flow: Array | None) -> None:
        """`flow` is the iterate, which in a steady state with inertia carries its own momentum."""
        if self._momentum:
            carries = self._advects_itself and flow is not None
            wind = self.operator.velocity(flow) if carries else loading.wind
            self._momentum.prepare(viscosity, loading.storage, wind)
            return
        filled = loading.matter["filled"][:, 0].copy() if "filled" in loading.matter else None
        self.solver.set_viscosity(viscosity, loading.damping, filled)

    def load(self, loading: RightHandSide, viscosity: Array) -> Array:
        """With the force of what is left of an old elastic stress."""
        if not self.model.elastic:
            return loading.load
        stress = in_full(2 * viscosity * self.rocks(loading).memory, self.device.xp)
        load = loading.load.copy()
        self.operator.velocity(load)[...] -= self.space.integrate(None, stress)
        self.solver.constraints.project(load)
        return load

    def start(
        self, loading: RightHandSide, load: Array, guess: Array | None
    ) -> tuple[Array, float]:
        """The best vector to start from, and the residual that the tolerance is relative to.

        That is the residual of a fluid at rest, under hydrostatic pressure if this lowers it:
        weight that drives no flow must not loosen the solve.
        """
        best, reference = None, math.inf
        for weighted in (False, True):
            rest = self.device.zeros(self.operator.size)
            self.operator.velocity(rest)[...] = loading.wall_velocities
            if weighted:
                self.operator.pressure(rest)[...] = loading.hydrostatic
            if (residual := self.residual_norm(load, rest)) < reference:
                best, reference = rest, residual
        if guess is not None:
            guess = self.admissible(loading, guess)
            best = guess if self.nonlinear or self.residual_norm(load, guess) < reference else best
        return best, reference

    def admissible(self, loading: RightHandSide, guess: Array) -> Array:
        """A copy that has the walls' velocities, and no pressure in the void."""
        guess, held = guess.copy(), loading.wall_velocities
        if "filled" in loading.matter:
            self.operator.pressure(guess)[...] *= loading.matter["filled"][:, :1] > 0
        velocity = self.operator.velocity(guess)
        velocity[...] = self.solver.constraints.allowed(velocity - held) + held
        return guess

    def residual_norm(self, load: Array, solution: Array) -> float:
        if not math.isfinite(residual := self.solver.residual_norm(load, solution)):
            raise SolveError(
                "The Stokes solve was given a load that is not finite. Check the sizes of "
                "flow.rayleigh, flow.force and the wall velocities, or take shorter steps."
            )
        return residual

    def improve(self, loading: RightHandSide, guess: Array | None, reduction: float = 0.0) -> Array:
        """One linear solve, with the viscosity that `guess` has."""
        self.set_viscosity(loading, viscosity := self.viscosity(loading, guess), guess)
        load = self.load(loading, viscosity)
        solution, reference = self.start(loading, load, guess)
        self.solver.solve(load, solution, reference, reduction)
        return solution

    @cached_property
    def tangent(self) -> Jacobian:
        return Jacobian(self.solver.null_space, levelled=self.mixture.uses_pressure)

    def solve(self, loading: RightHandSide, guess: Array | None) -> Array:
        """Velocity and pressure."""
        if not self.nonlinear:
            return self.improve(loading, guess)
        iteration, options = NonlinearIteration(self, loading, guess), self.options
        self.residuals = iteration.residuals
        # From the last step's flow, Newton's method takes half the linear iterations of Picard's.
        worthwhile = bool(self.model.materials) or guess is not None
        suited = worthwhile and options.element == "q2p1" and not self._advects_itself
        if options.nonlinear == "newton" or (options.nonlinear == "auto" and suited):
            newton(
                iteration,
                self.tangent,
                options.picard_steps if guess is None else 0,
                self.mixture.uses_pressure or self.mixture.uses_lode,
            )
        else:
            picard(iteration)
        return iteration.solution
