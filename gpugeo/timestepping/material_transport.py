"""What moves with the flow from step to step.

A state's `carried` may hold the swarms `particles` and `paths`, and `composition`: the fields now
and a step ago; also `surfaces`, and `wear`: the volumes eroded and deposited.
"""

from typing import Any, TypeAlias

import numpy as np

from gpugeo.adaptivity.adapter import MeshChange
from gpugeo.config.carried import has_particles, moving_method, read_names
from gpugeo.config.sections.particles import Particles
from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import InflowOutflow
from gpugeo.errors import FieldError
from gpugeo.materials.initial import MaterialState
from gpugeo.particles.advection import StepVelocity, redistribute, relocate
from gpugeo.particles.swarm import Projection, Swarm
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.surface_motion import SurfaceTracker

Carried: TypeAlias = dict[str, Any]


class Tracker:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.model
        self.options, self._read = self.model.particles or Particles(), read_names(self.model)
        self._method = moving_method(self.model)
        self.surfaces = SurfaceTracker(problem) if problem.interfaces else None

    def start(self, temperature: Array) -> Carried:
        problem = self.problem
        carried: Carried = {}
        if has_particles(self.model):
            carried["particles"] = problem.carriers.initial(temperature)
        if self.options.paths:
            carried["paths"] = self.path_starts()
        if self._method == "field":
            carried["composition"] = [problem.composition.initial()] * 2
        if self.surfaces:
            carried |= self.surfaces.stored(self.surfaces.sheets({}))
        if self.model.erosion:
            carried["wear"] = [0.0, 0.0]
        return carried

    def path_starts(self) -> Swarm:
        device, locator = self.problem.device, self.problem.flow.locator
        names = list(self.options.paths)
        count = len(names) * (device.communicator.rank == 0)
        points = device.asarray(np.array(list(self.options.paths.values()))[:count])
        query, found, outside = locator.search_within(points)
        numbers = query.to_owners(device.xp.arange(count))
        if (number := device.largest(device.xp.where(outside, numbers, -1))) >= 0:
            raise FieldError(
                "lies outside the domain. Move it.", f"particles.paths.{names[int(number)]}"
            )
        return {
            "position": found.points,
            "cell": found.cells,
            "place": found.places,
            "identity": numbers,
        }

    def matter(self, carried: Carried, duration: float | None = None) -> MaterialState:
        """For a step of this `duration`, or else for a trial step."""
        problem, placement, matter = self.problem, self.problem.flow.placement, {}
        if swarm := carried.get("particles"):
            projection = Projection(placement.locator, swarm)
            matter = {name: projection(swarm[name]) for name in self._read}
            if self._method == "particles":
                matter["fractions"] = projection.fractions(len(self.model.materials))
                if not problem.flow.walls.permeable:
                    matter["fractions"] = projection.conserve_volumes(matter["fractions"])
            if self.model.elastic:
                matter |= {
                    "stress": projection(swarm["stress"]),
                    "step": duration or self.model.time.trial_step,
                }
        if self._method == "field":
            matter["fractions"] = problem.composition.fractions(carried["composition"][0])
        elif self._method == "fixed" and self.model.materials:
            matter["fractions"] = placement.fractions
        if self.surfaces and self.model.materials:
            return self.surfaces.interfaces.cut(
                problem.space, self.surfaces.sheets(carried), matter
            )
        return matter

    def moved(self, state: State, stage: Bdf2Step, ahead: Array, diffusivity: float) -> Carried:
        """To the end of a step, at which the velocity is taken to be `ahead` (nodes, dim)."""
        problem, carried = self.problem, dict(state.carried)
        if not carried:
            return carried
        flow, space = problem.flow, problem.space
        now = flow.operator.velocity(state.flow)
        motion = StepVelocity(
            flow.locator,
            space.values(now),
            space.values(ahead),
            stage.step,
            self.options.integrator,
        )
        openings = InflowOutflow(
            space, flow.walls.permeable, list(self.model.materials), (now + ahead) / 2
        )
        if swarm := carried.get("particles"):
            swarm = problem.carriers.moved(
                swarm, motion, openings, state.temperature, state.step + 1
            )
            if self.model.elastic:
                swarm = problem.carriers.turned(swarm, (now + ahead) / 2, stage.step)
            carried["particles"] = swarm
        if paths := carried.get("paths"):
            carried["paths"] = relocate(flow.locator, paths, motion.destinations(paths))
            del carried["paths"]["exit"]
        if fields := carried.get("composition"):
            lewis = self.model.composition.lewis
            stepped = problem.composition.stepped(
                fields[0],
                stage.storage,
                stage.history(fields),
                ahead,
                openings,
                diffusivity / lewis if lewis else 0.0,
            )
            carried["composition"] = [stepped, fields[0]]
        if self.surfaces:
            carried |= self.surfaces.moved(carried, motion, stage, state.time)
        return carried

    def taken_over(self, state: State, move: MeshChange) -> Carried:
        old, conserve = move.former, move.carrier.conserve
        problem, carried = self.problem, dict(state.carried)
        if swarm := carried.get("particles"):
            carried["particles"] = problem.carriers.taken_over(Projection(old, swarm), state.step)
        if paths := carried.get("paths"):
            carried["paths"] = redistribute(problem.flow.locator, paths, old.centres())
        if history := carried.get("composition"):
            carried["composition"] = [
                problem.composition.limited([conserve(column.copy()) for column in fields.T])
                for fields in history
            ]
        return carried
