"""The components that a model has, in their order, and each phase of a step over all of them."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.config.advection import advection_method, has_particles, moves_implicitly
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.materials.state import MaterialState
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.components.composition import FieldComposition, FixedComposition
from gpugeo.timestepping.components.core import CoreCooling
from gpugeo.timestepping.components.elasticity import ElasticStress
from gpugeo.timestepping.components.energy import (
    MeshTemperature,
    ParticleTemperature,
    TemperatureBounds,
)
from gpugeo.timestepping.components.guards import ReversalGuard
from gpugeo.timestepping.components.inertia import Inertia
from gpugeo.timestepping.components.isostasy import IsostaticBase
from gpugeo.timestepping.components.motion import ImplicitMotion
from gpugeo.timestepping.components.particle_shifting import ParticleShifting
from gpugeo.timestepping.components.particles import MaterialParticles, PathTracers
from gpugeo.timestepping.components.rock_volume import RockVolume
from gpugeo.timestepping.components.surfaces import TrackedSurfaces
from gpugeo.timestepping.time_step import TimeStep


def components_of(problem: Problem) -> list[StepComponent]:
    """Return a model's components.

    Within a phase they act in this order. So the core corrects the temperature before it is
    limited, particles have their new temperature before their fields read it, and surfaces cut
    the fractions that particles or fields give.
    """
    model = problem.model
    particles = problem.particle_transport.options
    needed = {
        MeshTemperature: model.heat and not particles.temperature,
        ParticleTemperature: particles.temperature,
        CoreCooling: model.heat and model.heat.core,
        TemperatureBounds: model.heat,
        Inertia: model.flow.inertia,
        IsostaticBase: model.free_surface and problem.stokes.boundary.has_open_base,
        ImplicitMotion: moves_implicitly(model),
        MaterialParticles: has_particles(model),
        PathTracers: particles.paths,
        FieldComposition: advection_method(model) == "field",
        FixedComposition: advection_method(model) == "fixed",
        TrackedSurfaces: model.surfaces,
        ElasticStress: model.elastic,
        ParticleShifting: problem.particle_transport.gives_fractions
        and not (problem.stokes.boundary.permeable or model.flow.prescribed),
        # A prescribed velocity need not conserve volume.
        RockVolume: model.free_surface and not model.flow.prescribed,
        ReversalGuard: True,
    }
    return [kind(problem) for kind, is_needed in needed.items() if is_needed]


class Components:
    """Each method calls that of `StepComponent` on every component in turn."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._members = components_of(problem)
        self.moves_materials = any(member.moves_materials for member in self._members)
        self.estimates_error = any(member.estimates_error for member in self._members)
        self._solves_energy = any(member.solves_energy for member in self._members)
        self._trial_rule = Bdf2Step(0.0, problem.model.time.trial_step)
        own_types = [member.record_type for member in self._members if member.record_type]
        self.record_types = [MaterialState, *own_types]

    def _timed(self, work: str, has_work: bool) -> AbstractContextManager[None]:
        return self._problem.timers.timed(work) if has_work else nullcontext()

    def start(self, temperature: Array | None) -> Records:
        first_records = [member.start(temperature) for member in self._members]
        records = Records(*(record for record in first_records if record is not None))
        return self.with_materials(records, self._trial_rule)

    def with_materials(self, records: Records, rule: Bdf2Step) -> Records:
        """Return `records` with the materials gathered at the quadrature points, for a step."""
        state = MaterialState()
        for member in self._members:
            state = member.add_materials(state, records, rule)
        return records.updated(state)

    def initial_rhs(self, rhs: RightHandSide) -> RightHandSide:
        for member in self._members:
            rhs = member.initial_rhs(rhs)
        return rhs

    def predict(self, step: TimeStep) -> None:
        for member in self._members:
            member.predict(step)

    def advect(self, step: TimeStep) -> None:
        """Move everything, and then gather the materials at the quadrature points."""
        with self._timed("moving materials", self.moves_materials):
            for member in self._members:
                member.advect(step)
            step.end_advection()
            step.records = self.with_materials(step.records, step.material_rule)
        step.is_smooth_in_time = not self.moves_materials

    def solve_energy(self, step: TimeStep) -> None:
        with self._timed("heat", self._solves_energy):
            for member in self._members:
                member.solve_energy(step)

    def before_solve(self, step: TimeStep) -> None:
        for member in self._members:
            member.before_solve(step)

    def after_solve(self, step: TimeStep) -> None:
        for member in self._members:
            member.after_solve(step)

    def correct(self, step: TimeStep) -> None:
        with self._timed("moving materials", self.moves_materials):
            for member in self._members:
                member.correct(step)

    def check(self, step: TimeStep, diagnostics: Mapping[str, float]) -> None:
        for member in self._members:
            member.check(step, diagnostics)

    def diffusivity(self, state: State) -> float:
        """Return that of the first component with one, so that heat's counts before momentum's."""
        return next(filter(None, (member.diffusivity(state) for member in self._members)), 0.0)

    def has_added_noise(self, step: TimeStep) -> bool:
        return any(member.has_added_noise(step) for member in self._members)

    def relaxation_rate(self, state: State) -> float:
        return max(member.relaxation_rate(state) for member in self._members)

    def transfer(self, old: State, change: MeshChange) -> Records:
        """Return all of a state's records on a new mesh."""
        records = Records(*(change.transfer(record) for record in old.records))
        for member in self._members:
            if member.record_type:
                records = records.updated(member.transfer(records[member.record_type], old, change))
        return self.with_materials(records, self._trial_rule)
