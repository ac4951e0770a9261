"""The component that moves the tracked surfaces, erodes them, and cuts the materials by them."""

from dataclasses import replace

import numpy as np

from gpugeo.device import Array
from gpugeo.materials.initial import cut_by_surfaces
from gpugeo.materials.state import MaterialState
from gpugeo.particles.state import ParticleState
from gpugeo.particles.swarm import BURIED, Swarm
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records
from gpugeo.surfaces.advection import advect_markers, sample_on_all_ranks
from gpugeo.surfaces.erosion import erode
from gpugeo.surfaces.interfaces import MarkerSurfaces
from gpugeo.surfaces.remeshing import move_along_walls
from gpugeo.surfaces.shapes import on_raster
from gpugeo.surfaces.state import SurfaceState
from gpugeo.surfaces.subgrid import subgrid_relaxation
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


class TrackedSurfaces(StepComponent):
    """Advects, erodes, remeshes and activates the surfaces. It follows the particles in a step."""

    record_type = SurfaceState
    moves_materials = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.interfaces is not None
        self._interfaces = problem.interfaces

    def start(self, temperature: Array | None) -> SurfaceState:
        return SurfaceState(self._interfaces.initial)

    def advect(self, step: TimeStep) -> None:
        interfaces = self._interfaces
        record = step.records[SurfaceState]
        surfaces = interfaces.collapse_overhangs(self._move_with_flow(record.surfaces, step))
        eroded, deposited = record.eroded_and_deposited
        sediment = None
        if self.problem.model.erosion:
            step.rise_by_erosion = -interfaces.mean_topography(surfaces)
            erosion = erode(interfaces, surfaces, step.time, step.dt)
            surfaces = erosion.surfaces
            sediment = erosion.sediment
            eroded += erosion.eroded
            deposited += erosion.deposited
        surfaces = {name: interfaces.remesh(name, surface) for name, surface in surfaces.items()}
        surfaces = interfaces.activate(surfaces, step.previous.time, step.time)
        for name, surface in surfaces.items():
            interfaces.require_room(name, surface)
        if self.problem.model.erosion:
            step.rise_by_erosion += interfaces.mean_topography(surfaces)
        step.update(SurfaceState(surfaces, (eroded, deposited)))
        particles = step.records.get(ParticleState)
        if interfaces.free and particles:
            swarm = self._expose_and_bury(particles.swarm, surfaces, step.time, sediment)
            step.update(ParticleState(swarm))

    def _move_with_flow(self, surfaces: MarkerSurfaces, step: TimeStep) -> MarkerSurfaces:
        flow = step.marker_velocity
        by_share_of_step = {0.0: flow.first, 0.5: flow.middle, 1.0: flow.last}

        def velocity(points: np.ndarray, share_of_step: float) -> np.ndarray:
            return sample_on_all_ranks(
                self.problem.locator, by_share_of_step[share_of_step], points
            )

        moved = {}
        for name, surface in surfaces.items():
            points = advect_markers(surface.points, velocity, step.dt)
            moved[name] = move_along_walls(surface, points, self._interfaces.bounds)
        return moved

    def correct(self, step: TimeStep) -> None:
        interfaces = self._interfaces
        displacement = self.problem.space.values(step.correction)
        record = step.records[SurfaceState]
        surfaces = {}
        for name, surface in record.surfaces.items():
            shift = sample_on_all_ranks(self.problem.locator, displacement, surface.points)
            if name == interfaces.free:
                shift += self._subgrid_relaxation(step, record.surfaces)
            surfaces[name] = move_along_walls(surface, surface.points + shift, interfaces.bounds)
            interfaces.require_room(name, surfaces[name])
        step.update(replace(record, surfaces=interfaces.collapse_overhangs(surfaces)))

    def _subgrid_relaxation(self, step: TimeStep, surfaces: MarkerSurfaces) -> np.ndarray:
        solution = step.solution
        materials = solution.materials
        fluidity = 1 / solution.viscosity
        if materials.rheology.memory:
            fluidity = fluidity * materials.rheology.memory.relaxed_share(solution.viscosity_tensor)
        exposure = step.dt * materials.model.gravity * solution.density * fluidity
        surface = surfaces[self._interfaces.free or ""]
        level_set = self._interfaces.free_level_set(surfaces)
        return subgrid_relaxation(self.problem.locator, surface, level_set, exposure)

    def _expose_and_bury(
        self, swarm: Swarm, surfaces: MarkerSurfaces, time: float, sediment: np.ndarray | None
    ) -> Swarm:
        """Note when each particle leaves the rock, and make sediment of those that it buries."""
        xp = self.problem.device.xp
        is_in_rock = self._interfaces.is_in_rock(swarm["position"], surfaces)
        was_exposed = swarm["surfaced"] >= 0
        exposed_since = xp.where(was_exposed, swarm["surfaced"], time)
        swarm = swarm | {"surfaced": xp.where(is_in_rock, BURIED, exposed_since)}
        if self.problem.model.sediment and sediment is not None:
            return self._make_sediment(swarm, xp.flatnonzero(is_in_rock & was_exposed), sediment)
        return swarm

    def _make_sediment(self, swarm: Swarm, newly_buried: Array, sediment: np.ndarray) -> Swarm:
        """Return the swarm with those of `newly_buried` under fresh sediment reset to it."""
        device = self.problem.device
        model = self.problem.model
        horizontal = device.to_host(swarm["position"][newly_buried])[:, :-1]
        thickness = on_raster(self._interfaces.landscape.lines, sediment, horizontal)
        chosen = newly_buried[device.asarray(np.flatnonzero(thickness > 0))]
        values = {
            "material": list(model.materials).index(model.sediment or ""),
            "strain": 0.0,
            "plastic_strain": 0.0,
            "origin": swarm["position"][chosen],
        }
        changed = {name: swarm[name].copy() for name in values}
        for name, value in values.items():
            changed[name][chosen] = value
        return swarm | changed

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        surfaces = records[SurfaceState].surfaces
        return cut_by_surfaces(state, self.problem.space, self._interfaces, surfaces)
