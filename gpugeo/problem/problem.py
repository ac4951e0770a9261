"""A model made ready to solve: its device, its mesh and the equations on that mesh."""

import math
from functools import partial
from typing import Any

import numpy as np

from gpugeo.config.checks.field_files import field_files
from gpugeo.config.checks.model import check_on_domain
from gpugeo.config.checks.warnings import model_warnings
from gpugeo.config.declare import Formula
from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.device import Array, Device, open_device
from gpugeo.equations.advection.composition import CompositionFields
from gpugeo.equations.advection.particle_transport import ParticleTransport
from gpugeo.equations.boundary.prescribed import check_all_found
from gpugeo.equations.boundary.segments import check_all_used
from gpugeo.equations.energy.equation import EnergyEquation, HeatSolution
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.nonlinear import solve_stokes
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import InputError
from gpugeo.fem.boundary import boundary_faces
from gpugeo.fem.space import Space
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.hooks import PluginHooks
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.initial import InitialMaterials
from gpugeo.materials.state import MaterialState
from gpugeo.materials.stretched import StretchedRock
from gpugeo.mesh.building import build_roots, restore_mesh
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.partition import root_forest
from gpugeo.mesh.remeshing import require_gmsh
from gpugeo.particles.locator import Locator
from gpugeo.problem.memory_estimate import check_lattice_fits, check_roots_fit
from gpugeo.problem.state import Records, State
from gpugeo.problem.timers import Timers
from gpugeo.solvers.mumps import require_mumps
from gpugeo.surfaces.interfaces import Interfaces, MarkerSurfaces
from gpugeo.surfaces.landscape import require_fastscape
from gpugeo.surfaces.state import SurfaceState


def _add_once(warnings: list[str], warning: str) -> None:
    if warning not in warnings:
        warnings.append(warning)


def _require_extras(model: Model) -> None:
    """Refuse a model that needs a library which is not installed."""
    if model.adapt and model.adapt.method == "remesh":
        require_gmsh()
    if model.solver.method == "mumps":
        require_mumps()
    processes: Any = model.erosion
    if any(process.kind == "stream_power" for process in processes):
        require_fastscape()


class Problem:
    """A checked model on a mesh. Whatever else is wrong with its set-up raises InputError here.

    `set_mesh` builds the equations anew, so hold on to the problem and not to its parts.
    """

    def __init__(
        self, model: Model, device: Device | None = None, stored_mesh: dict[str, Any] | None = None
    ) -> None:
        self.model = model
        self.device = device or open_device(model.device, model.threads)
        self.adaptive = bool(model.adapt and model.adapt.criteria)
        self.hooks = PluginHooks(model.plugins)
        self.timers = Timers()
        self.warnings = model_warnings(model)
        # Not a method: a solver that held one would keep the problem's fields alive in a cycle.
        self.warn = partial(_add_once, self.warnings)
        _require_extras(model)
        mesh = self._first_mesh(stored_mesh)
        self.sources = self._sources_on(mesh)
        self.interfaces = Interfaces(model, self.sources) if model.surfaces else None
        self._build_equations(mesh)
        energy = self.energy
        if energy and model.time.mode == "steady" and not (energy.dirichlet or energy.prescribed):
            raise InputError(
                "a steady state needs a fixed temperature somewhere. Give one, or set "
                "time.mode=transient.",
                "heat.walls",
            )

    def _first_mesh(self, stored_mesh: dict[str, Any] | None) -> Forest:
        model = self.model
        if not model.mesh.file:
            check_lattice_fits(model, self.device)
        if stored_mesh:
            mesh = restore_mesh(stored_mesh, model, self.device, self._grading)
        else:
            roots = build_roots(model, self.device, self._grading)
            mesh = root_forest(roots, self.device.communicator)
        if model.mesh.file:
            check_on_domain(model, mesh.dim, mesh.roots.walls)
            check_roots_fit(model, mesh.roots)
        if model.adapt and not stored_mesh:
            for _ in range(model.adapt.min_level):
                mesh = mesh.adapted(mesh.level + 1)
        return mesh

    def _grading(self, formula: Formula, fractions: np.ndarray) -> np.ndarray:
        s = self.device.asarray(fractions)
        sources = FieldSources(Scope(self.device, numeric_params(self.model)))
        return self.device.to_host(sources.evaluate(formula, "mesh.grading", [s], s=s))

    def _sources_on(self, mesh: Forest) -> FieldSources:
        model = self.model
        scope = Scope(self.device, numeric_params(model), mesh.roots, model.surface_level)
        return FieldSources(scope, self.hooks)

    def _build_equations(self, mesh: Forest) -> None:
        model = self.model
        self.mesh = mesh
        self.space = Space(mesh)
        self.walls = boundary_faces(self.space)
        self.locator = Locator(self.space)
        self.stokes = StokesEquation(model, self.locator, self.walls, self.sources)
        self.stokes.solver.warn = self.warn
        self.energy = EnergyEquation(model.heat, self.stokes, self.walls) if model.heat else None
        self.initial_materials = InitialMaterials(
            model, self.locator, self.sources, self.interfaces
        )
        self.particle_transport = ParticleTransport(self.initial_materials, self.stokes.reference)
        self._composition: CompositionFields | None = None
        self._only_rhs: RightHandSide | None = None

    def set_mesh(self, mesh: Forest) -> None:
        """Put the equations on another mesh."""
        totals = self.stokes.solver.totals
        if mesh.roots is not self.mesh.roots:
            self.sources = self._sources_on(mesh)
        self._build_equations(mesh)
        self.stokes.solver.totals = totals

    @property
    def composition(self) -> CompositionFields:
        if self._composition is None:
            self._composition = CompositionFields(self.initial_materials, self.stokes.reference)
        return self._composition

    def material_state(self, records: Records) -> MaterialState:
        """Return the state of the materials; in a run in which nothing moves, the initial one."""
        return records.get(MaterialState) or self.initial_materials.state

    def surfaces(self, records: Records) -> MarkerSurfaces:
        """Return the active surfaces; in a run in which nothing moves, the initial ones."""
        state = records.get(SurfaceState)
        if state is not None:
            return state.surfaces
        return self.interfaces.initial if self.interfaces else {}

    def right_hand_side(
        self, temperature: Array | None, time: float, materials: MaterialState | None = None
    ) -> RightHandSide:
        """Return the Stokes right-hand side, by default for the materials as they start."""
        model = self.model
        materials = materials or self.initial_materials.state
        if self.energy or model.plugins or model.time.mode != "steady":
            return self.stokes.assembler.assemble(temperature, time, materials)
        # A steady flow with no heat has only one, which the checks, the solve and the output share.
        if self._only_rhs is None:
            self._only_rhs = self.stokes.assembler.assemble(None, time, materials)
        return self._only_rhs

    def solve_flow(self, rhs: RightHandSide, guess: Array | None = None) -> SolutionFields:
        """Solve the Stokes equations."""
        return SolutionFields(self.stokes, rhs, solve_stokes(self.stokes, rhs, guess))

    def solution(self, state: State) -> SolutionFields:
        """Return the fields of a state that has been solved."""
        materials = self.material_state(state.records)
        rhs = self.right_hand_side(state.temperature, state.time, materials)
        return SolutionFields(self.stokes, rhs, state.flow)

    def steady_heat(self, solution: SolutionFields, temperature: Array) -> HeatSolution | None:
        """Return the heat flow where dT/dt is zero; None in a model with no heat."""
        return self.energy.steady_solution(solution, temperature) if self.energy else None

    def initial_heat(self, solution: SolutionFields, temperature: Array) -> HeatSolution | None:
        """Return the heat flow at the start of a transient run; None in a model with no heat."""
        return self.energy.initial_solution(solution, temperature) if self.energy else None

    def diffusivity(self, state: State) -> float:
        """Return a typical thermal diffusivity of a state, which must have heat."""
        assert self.energy is not None
        materials = self.material_state(state.records)
        return self.energy.diffusivity(state.temperature, state.time, materials)

    def initial_temperature(self) -> Array | None:
        """Return the temperature (nodes,) of the start, evaluated afresh on the present mesh."""
        if not self.energy:
            return None
        return self.energy.initial_temperature(self.stretched_rock(Records()))

    def stretched_rock(self, records: Records) -> StretchedRock | None:
        """Return the map between the rock and the temperature's cells, under a free surface."""
        if not self.model.free_surface:
            return None
        return StretchedRock(self.space, self.material_state(records))

    def warn_of_absent_materials(self) -> None:
        """Warn of each material that has no room on the present mesh."""
        for name in self.initial_materials.absent_materials():
            self.warn(
                f"materials.{name} lies nowhere: other materials cover it, or its region is "
                "outside the rock or too thin for the mesh. Give later materials a region, or "
                "correct its own. If that is meant, give it region: []."
            )

    def check_fields(self) -> None:
        """Read every file and evaluate the formulas, to refuse a bad one before any solve."""
        for key, entry, _ in field_files(self.model):
            self.sources.of(entry, key)
        temperature = self.initial_temperature()
        rhs = self.right_hand_side(temperature, 0.0)
        self.stokes.viscosity(rhs, None)
        energy = self.energy
        if energy:
            coefficients = energy.coefficients(temperature, 0.0, rhs.state)
            energy.load(energy.weak_form(rhs.boundary_velocity, coefficients), None, 0.0)
        if self.interfaces:
            self.interfaces.activate({}, -math.inf, math.inf)
        # A segment too narrow for this mesh may yet be found by a finer one.
        if not self.adaptive:
            check_all_used(self.stokes.boundary.segments, self.model.flow.walls, "flow.walls")
            check_all_found(self.space, self.stokes.boundary.regions.components)
            if energy:
                check_all_found(self.space, energy.prescribed)
                check_all_used(energy.segments, energy.section.walls, "heat.walls")
