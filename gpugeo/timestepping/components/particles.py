"""The components that move particles: those that carry the materials, and passive tracers."""

from dataclasses import replace

import numpy as np

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.config.advection import used_particle_properties
from gpugeo.device import Array
from gpugeo.equations.advection.particle_history import update_history
from gpugeo.errors import FieldError
from gpugeo.materials.state import MaterialState
from gpugeo.particles.advection import relocate
from gpugeo.particles.fractions import volume_fractions
from gpugeo.particles.state import ParticleState, PathState
from gpugeo.particles.swarm import Projection
from gpugeo.particles.volumes import conserve_volumes
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


class MaterialParticles(StepComponent):
    """Advects the particles, and projects what they carry to the quadrature points."""

    record_type = ParticleState
    moves_materials = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._read_names = used_particle_properties(problem.model)

    def start(self, temperature: Array | None) -> ParticleState:
        return ParticleState(self.problem.particle_transport.initial_swarm(temperature))

    def predict(self, step: TimeStep) -> None:
        swarm = self.problem.particle_transport.upgraded(
            step.records[ParticleState].swarm, self.problem.locator
        )
        step.update(ParticleState(swarm))

    def advect(self, step: TimeStep) -> None:
        transport = self.problem.particle_transport
        swarm = transport.advect(
            step.records[ParticleState].swarm,
            step.marker_velocity,
            step.dt * step.mean_velocity,
            step.inflow_outflow,
            step.previous.temperature,
            step.previous.step + 1,
        )
        step.update(ParticleState(swarm))

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        problem = self.problem
        swarm = records[ParticleState].swarm
        project = Projection(problem.locator, swarm)
        state = replace(state, history={name: project(swarm[name]) for name in self._read_names})
        if not problem.particle_transport.gives_fractions:
            return state
        fractions = volume_fractions(problem.locator, swarm, len(problem.model.materials))
        if problem.stokes.boundary.permeable:
            return replace(state, fractions=fractions)
        scaled = conserve_volumes(problem.space, swarm, fractions)
        return replace(state, fractions=scaled.fractions, volume_drifts=scaled.drifts)

    def after_solve(self, step: TimeStep) -> None:
        swarm = update_history(step.records[ParticleState].swarm, step.solution, step.dt)
        step.update(ParticleState(swarm))

    def correct(self, step: TimeStep) -> None:
        problem = self.problem
        swarm = step.records[ParticleState].swarm
        displacement = problem.space.values(step.correction)
        swarm = problem.particle_transport.correct(swarm, displacement, step.previous.step + 1)
        step.update(ParticleState(swarm))

    def transfer(self, record: ParticleState, old: State, change: MeshChange) -> ParticleState:
        transport = self.problem.particle_transport
        old_swarm = transport.upgraded(old.records[ParticleState].swarm, change.old_locator)
        donors = Projection(change.old_locator, old_swarm)
        swarm = transport.upgraded(record.swarm, self.problem.locator)
        return ParticleState(transport.repopulate(swarm, donors, old.step))


class PathTracers(StepComponent):
    """Advects the points of `particles.paths`, which are never merged, and stop at walls."""

    record_type = PathState
    moves_materials = True

    def start(self, temperature: Array | None) -> PathState:
        """Locate the starting points, which rank 0 asks about, or refuse one that lies outside."""
        device = self.problem.device
        paths = self.problem.particle_transport.options.paths
        count = len(paths) if device.communicator.rank == 0 else 0
        points = device.asarray(np.array(list(paths.values()))[:count])
        query, found, is_outside = self.problem.locator.search_within(points)
        indices = query.to_owners(device.xp.arange(count))
        outside_index = device.largest(device.xp.where(is_outside, indices, -1))
        if outside_index >= 0:
            name = list(paths)[int(outside_index)]
            raise FieldError("lies outside the domain. Move it.", f"particles.paths.{name}")
        swarm = {"position": found.points, "cell": found.cells, "place": found.places}
        return PathState(swarm | {"identity": indices})

    def advect(self, step: TimeStep) -> None:
        swarm = step.records[PathState].swarm
        self._move_to(step, step.marker_velocity.destinations(swarm))

    def correct(self, step: TimeStep) -> None:
        swarm = step.records[PathState].swarm
        shifts = self.problem.space.sample(step.correction, swarm["cell"], swarm["place"])
        self._move_to(step, swarm["position"] + shifts)

    def _move_to(self, step: TimeStep, destinations: Array) -> None:
        swarm = relocate(self.problem.locator, step.records[PathState].swarm, destinations)
        del swarm["exit"]
        step.update(PathState(swarm))
