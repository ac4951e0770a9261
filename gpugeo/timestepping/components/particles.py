"""The components that move particles: those that carry the materials, and passive tracers."""

from dataclasses import replace

import numpy as np

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.config.advection import advection_method, used_particle_properties
from gpugeo.device import Array
from gpugeo.equations.advection.particle_history import rotate_stress, update_history
from gpugeo.errors import FieldError
from gpugeo.materials.state import MaterialState
from gpugeo.particles.advection import relocate
from gpugeo.particles.state import ParticleState, PathState
from gpugeo.particles.swarm import Projection
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


class MaterialParticles(StepComponent):
    """Advects the particles, and projects what they carry to the quadrature points."""

    record_type = ParticleState
    moves_materials = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._read_names = used_particle_properties(problem.model)
        self._gives_fractions = advection_method(problem.model) == "particles"

    def start(self, temperature: Array | None) -> ParticleState:
        return ParticleState(self.problem.particle_transport.initial_swarm(temperature))

    def advect(self, step: TimeStep) -> None:
        problem = self.problem
        swarm = problem.particle_transport.advect(
            step.records[ParticleState].swarm,
            step.marker_velocity,
            step.inflow_outflow,
            step.previous.temperature,
            step.previous.step + 1,
        )
        if problem.stokes.elastic:
            swarm = rotate_stress(problem.locator, swarm, step.mean_velocity, step.dt)
        step.update(ParticleState(swarm))

    def add_materials(self, state: MaterialState, records: Records, dt: float) -> MaterialState:
        problem = self.problem
        swarm = records[ParticleState].swarm
        project = Projection(problem.locator, swarm)
        state = replace(state, history={name: project(swarm[name]) for name in self._read_names})
        if self._gives_fractions:
            fractions = project.fractions(len(problem.model.materials))
            if not problem.stokes.boundary.permeable:
                fractions = project.conserve_volumes(fractions)
            state = replace(state, fractions=fractions)
        if problem.stokes.elastic:
            state = replace(state, old_stress=project(swarm["stress"]), elastic_step=dt)
        return state

    def after_solve(self, step: TimeStep) -> None:
        swarm = update_history(step.records[ParticleState].swarm, step.solution, step.dt)
        step.update(ParticleState(swarm))

    def transfer(self, record: ParticleState, old: State, change: MeshChange) -> ParticleState:
        donors = Projection(change.old_locator, old.records[ParticleState].swarm)
        transport = self.problem.particle_transport
        return ParticleState(transport.repopulate(record.swarm, donors, old.step))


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
        swarm = relocate(self.problem.locator, swarm, step.marker_velocity.destinations(swarm))
        del swarm["exit"]
        step.update(PathState(swarm))
