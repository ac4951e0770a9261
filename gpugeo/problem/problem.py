"""A model made ready to solve: its device, mesh and equations."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpugeo.config.checks.model import check_on_domain
from gpugeo.config.declare import FieldFile, Formula
from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.device import Array, Device, open_device
from gpugeo.equations.advection.composition import CompositionFields
from gpugeo.equations.advection.particle_transport import ParticleTransport
from gpugeo.equations.boundary.segments import check_all_used
from gpugeo.equations.energy.equation import EnergyEquation
from gpugeo.equations.energy.supg import ThermalCoefficients
from gpugeo.equations.stokes.body_force import BodyForce
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import InputError
from gpugeo.fem.boundary import boundary_faces
from gpugeo.fem.space import Space
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.hooks import PluginHooks
from gpugeo.inputs.source import FieldSource
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.initial import MaterialState
from gpugeo.mesh.building import build_roots, restore_mesh
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.partition import root_forest
from gpugeo.mesh.remeshing import require_gmsh
from gpugeo.postprocess.measures import Measures
from gpugeo.postprocess.plugins import plugin_heating
from gpugeo.problem.memory_estimate import check_lattice_fits, check_roots_fit
from gpugeo.problem.state import State
from gpugeo.problem.timers import Timers
from gpugeo.solvers.mumps import require_mumps
from gpugeo.surfaces.interfaces import Interfaces
from gpugeo.surfaces.landscape import require_fastscape


def _add_once(warnings: list[str], warning: str) -> None:
    if warning not in warnings:
        warnings.append(warning)


class Problem:
    """`model` must be checked. Whatever else is wrong with its set-up raises InputError here.

    `use` puts the equations on another mesh, so hold on to the problem and not to its parts.
    """

    def __init__(
        self, model: Model, device: Device | None = None, stored_mesh: dict[str, Any] | None = None
    ) -> None:
        self.model, self.device = model, device or open_device(model.device, model.threads)
        self.adaptive = bool(model.adapt and model.adapt.criteria)
        self.hooks, self.timers = PluginHooks(model.plugins), Timers()
        self.warnings: list[str] = []
        # Not a method: a solver that held one would keep the problem's fields alive in a cycle.
        self.warn = partial(_add_once, self.warnings)
        if model.adapt and model.adapt.method == "remesh":
            require_gmsh()
        if model.solver.method == "mumps":
            require_mumps()
        processes: Any = model.erosion
        if any(process.kind == "stream_power" for process in processes):
            require_fastscape()
        if not model.mesh.file:
            check_lattice_fits(model, self.device)
        if stored_mesh:
            mesh = restore_mesh(stored_mesh, model.mesh, self.device, self._grade)
        else:
            mesh = root_forest(
                build_roots(model.mesh, self.device, self._grade), self.device.communicator
            )
        if model.mesh.file:
            check_on_domain(model, mesh.dim, mesh.roots.walls)
            check_roots_fit(model, mesh.roots)
        for _ in range(model.adapt.min_level if model.adapt and not stored_mesh else 0):
            mesh = mesh.adapted(mesh.level + 1)
        surfaces: Any = model.surfaces
        self._datum = surfaces[model.free_surface].level if model.free_surface else None
        self.interfaces = Interfaces(model, self._sources_on(mesh)) if surfaces else None
        self.use(mesh)
        if self.heat and model.time.mode == "steady" and not self.heat.held:
            raise InputError(
                "a steady state needs a fixed temperature somewhere. Give one, or set "
                "time.mode=transient.",
                "heat.walls",
            )

    def _grade(self, formula: Formula, fractions: np.ndarray) -> np.ndarray:
        s = self.device.asarray(fractions)
        sources = FieldSources(Scope(self.device, numeric_params(self.model)))
        return self.device.to_host(sources.evaluate(formula, "mesh.grading", [s], s=s))

    def _sources_on(self, mesh: Forest) -> FieldSources:
        return FieldSources(
            Scope(self.device, numeric_params(self.model), mesh.roots, self._datum), self.hooks
        )

    def use(self, mesh: Forest) -> None:
        totals = self.flow.solver.totals if hasattr(self, "flow") else None
        model, self.mesh, self.space = self.model, mesh, Space(mesh)
        self.walls = boundary_faces(self.space)
        self.sources = self._sources_on(mesh)
        self.flow: StokesEquation = StokesEquation(
            model, self.space, self.walls, self.sources, self.interfaces
        )
        self.heat = (
            EnergyEquation(model.heat, self.space, self.walls, self.sources) if model.heat else None
        )
        self.carriers = ParticleTransport(self.flow.placement)
        self._loading: tuple[BodyForce, RightHandSide] | None = None
        self._composition: CompositionFields | None = None
        self.flow.solver.warn = self.warn
        self.flow.solver.totals = totals or self.flow.solver.totals

    @property
    def composition(self) -> CompositionFields:
        self._composition = self._composition or CompositionFields(self.flow.placement)
        return self._composition

    def medium(
        self, temperature: Array, time: float, matter: MaterialState | None = None
    ) -> ThermalCoefficients:
        """temperature: (nodes,)"""
        medium = ThermalCoefficients.uniform(
            self.model.heat.diffusivity if self.model.heat else 1.0
        )
        if self.flow.reference.slope is not None:
            return replace(medium, capacity=self.flow.reference.density)
        if not self.heat or not (self.model.conductive or self.model.free_surface):
            return medium
        matter = matter or self.flow.placement.matter
        if self.model.conductive:
            medium = ThermalCoefficients.of(
                self.flow.mixture, matter, self.space.values(temperature), time
            )
            medium = replace(medium, production=self.heat.remaining(time) * medium.production)
        if not self.model.free_surface:
            return medium
        return medium.under_surface(
            self.space, matter["filled"], self.heat.on_surface(self.space.points, time)
        )

    @property
    def heated_by_flow(self) -> bool:
        return bool(self.heat) and (self.flow.reference.heats or self.hooks.defines("heating"))

    def heated(self, medium: ThermalCoefficients, response: SolutionFields) -> ThermalCoefficients:
        """With the sources that depend on the flow."""
        if self.heat and self.flow.reference.heats:
            medium = self.flow.reference.heated(medium, response.rising, response.dissipation)
        if self.heat and self.hooks.defines("heating"):
            source = medium.capacity * plugin_heating(response)
            medium = replace(medium, production=medium.production + source)
        return medium

    def steady_medium(self, state: State) -> ThermalCoefficients:
        medium = self.medium(state.temperature, state.time)
        return self.heated(medium, self.response(state)) if self.heated_by_flow else medium

    def loading(
        self, temperature: Array, time: float, matter: MaterialState | None = None
    ) -> RightHandSide:
        """A steady flow with no heat has only one, which checks, solve and output then share."""
        model, flow = self.model, self.flow
        if self.heat or matter or time or model.plugins or model.time.mode != "steady":
            return flow.loading(temperature, time, matter)
        if self._loading is None or self._loading[0] is not flow.force:
            self._loading = flow.force, flow.loading(temperature, time)
        return self._loading[1]

    def response(self, state: State) -> SolutionFields:
        return SolutionFields(
            self.flow, self.loading(state.temperature, state.time, state.matter), state.flow
        )

    @property
    def _earlier(self) -> FieldSource | None:
        heat = self.model.heat
        if heat and heat.from_profile:
            return self.sources.of(
                FieldFile(profile=heat.from_profile, by="height"), "heat.from_profile"
            )
        return (
            self.sources.of(FieldFile(run=heat.from_run), "heat.from_run")
            if heat and heat.from_run
            else None
        )

    def initial_temperature(self) -> Array | None:
        """Evaluated afresh on the present mesh."""
        if not self.heat:
            return None
        temperature, interfaces = self.heat.initial(self._earlier), self.interfaces
        if not (interfaces and interfaces.free):
            return temperature
        points, top = self.space.coordinates(), interfaces.initial[interfaces.free]
        in_rock = interfaces.level_set(interfaces.free, top).contains(points) | ~self.heat.free
        return self.device.xp.where(in_rock, temperature, self.heat.on_surface(list(points.T), 0.0))

    def check_fields(self) -> None:
        """Evaluate every formula at the start, so that a bad one is refused before any solve."""
        loading = self.loading(temperature := self.initial_temperature(), 0.0)
        self.flow.viscosity(loading, None)
        if self.heat:
            advection = self.heat.advection(loading.wall_velocities, self.medium(temperature, 0.0))
            self.heat.load(advection, None, 0.0)
        if self.interfaces:
            self.interfaces.activated({}, math.inf, -math.inf)
        Measures(self.model.measures, self.flow.locator)
        # A part too narrow for this mesh may yet be found by a finer one.
        if not self.adaptive:
            check_all_used(self.flow.walls.parts, self.model.flow.walls, "flow.walls")
            if self.heat:
                check_all_used(self.heat.parts, self.heat.config.walls, "heat.walls")
