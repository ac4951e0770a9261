"""The transport of a model's particles (tracers) on one mesh: seeding, advection and inflow."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpugeo.config.sections.particles import Particles
from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import JUST_INSIDE, NO_INFLOW, InflowOutflow
from gpugeo.materials.initial import InitialMaterials
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.particles.advection import StepVelocity, relocate
from gpugeo.particles.locator import Located
from gpugeo.particles.population import Population
from gpugeo.particles.seeding import seed_particles
from gpugeo.particles.swarm import Projection, Swarm, concatenate_swarms, select_rows

FILLER_VOLUME = 1e-5
"""Relative to the usual volume: that of a particle which only keeps a cell from being empty"""
_SEEDED_COLUMNS = ("position", "cell", "place", "identity", "volume")
_GOLDEN_RATIO_HASH = 0x9E3779B1


class _Occasion(IntEnum):
    """The occasions within a step on which particles are made, so that each has its own seed."""

    START = 0
    START_CONTROL = 1
    INFLOW = 2
    REFILL = 3
    CONTROL = 4
    NEW_MESH_REFILL = 5
    NEW_MESH_CONTROL = 6


_OCCASIONS_A_STEP = 8


@dataclass(frozen=True)
class _TracedBack:
    """Freshly seeded particles, divided by where they were at the start of the step."""

    entered: Swarm
    """Those that came through an inflow wall, with all their columns"""
    inside: Swarm
    departure_points: Array
    """(n, dim): where the particles `inside` were"""


class ParticleTransport:
    """Each method that makes particles takes the `step`, from which their identities derive."""

    def __init__(self, initial: InitialMaterials, reference: ReferenceState) -> None:
        self._initial = initial
        self._reference = reference
        self.locator = initial.locator
        self.space = initial.space
        self.device = initial.device
        self.model = initial.model
        self.options = self.model.particles or Particles()
        self.population = Population(*self.model.particle_counts(self.space.mesh.dim))

    def _seed(self, step: int, occasion: _Occasion) -> int:
        """Return the seed of the hashes that give identities, random places and ties."""
        return (
            self.options.seed * _GOLDEN_RATIO_HASH + _OCCASIONS_A_STEP * step + occasion
        ) % 2**46

    def initial_swarm(self, temperature: Array) -> Swarm:
        """Return the particles of the start, given the nodal `temperature`."""
        cells = self.device.xp.arange(self.space.mesh.cells)
        is_regular = self.options.placement == "regular"
        seed = self._seed(0, _Occasion.START)
        swarm = seed_particles(self.locator, cells, self.population.seeded, seed, is_regular)
        swarm = self._initial.with_properties(swarm)
        if self.options.temperature:
            swarm["temperature"] = self.space.sample(temperature, swarm["cell"], swarm["place"])
        seed = self._seed(0, _Occasion.START_CONTROL)
        return self.population.control(self.locator, swarm, seed, lambda _: swarm)

    def _relocate(self, swarm: Swarm, velocity: StepVelocity) -> Swarm:
        """Return the swarm at the end of the step. Each particle keeps its mass."""
        destinations = velocity.destinations(swarm)
        if not self._reference.compressible:
            return relocate(self.locator, swarm, destinations)

        def density_at(swarm: Swarm) -> Array:
            return self.locator.interpolate(self._reference.density, swarm["cell"], swarm["place"])

        with_mass = swarm | {"volume": swarm["volume"] * density_at(swarm)}
        moved = relocate(self.locator, with_mass, destinations)
        return moved | {"volume": moved["volume"] / density_at(moved)}

    def advect(
        self,
        old: Swarm,
        velocity: StepVelocity,
        boundary: InflowOutflow,
        temperature: Array,
        step: int,
    ) -> Swarm:
        """Return the swarm after a step: moved, with inflow and outflow, and no cell left empty."""
        xp = self.device.xp
        swarm = self._relocate(old, velocity)
        exits = swarm.pop("exit")
        ambient = {}
        if boundary.segments:
            if self.options.temperature:
                ambient["temperature"] = self.space.values(temperature)
            if "stress" in old:
                ambient["stress"] = Projection(self.locator, old)(old["stress"])
            outside = xp.flatnonzero(exits >= 0)
            has_left = boundary.is_outflow[swarm["cell"][outside], exits[outside]]
            # Population control drops a particle whose cell is past the last.
            swarm["cell"][outside[xp.flatnonzero(has_left)]] = self.space.mesh.cells
            # Random places, so that on average the right volume enters in however short a step.
            cells = xp.flatnonzero(boundary.inflow.max(axis=1) != NO_INFLOW)
            seed = self._seed(step, _Occasion.INFLOW)
            trials = seed_particles(self.locator, cells, self.population.seeded, seed, False)
            entered = self._trace_back(trials, velocity, boundary, ambient).entered
            swarm = concatenate_swarms(self.locator, [swarm, entered])

        def refill(cells: Array) -> Swarm:
            seed = self._seed(step, _Occasion.REFILL)
            seeded = seed_particles(self.locator, cells, self.population.least, seed, True)
            traced = self._trace_back(seeded, velocity, boundary, ambient)
            donors = Projection(self.locator, old)
            fillers = _fillers(traced.inside, donors, traced.departure_points)
            return concatenate_swarms(self.locator, [traced.entered, fillers])

        seed = self._seed(step, _Occasion.CONTROL)
        return self.population.control(self.locator, swarm, seed, refill)

    def _trace_back(
        self,
        seeded: Swarm,
        velocity: StepVelocity,
        boundary: InflowOutflow,
        ambient: Mapping[str, Array],
    ) -> _TracedBack:
        """Follow freshly seeded particles back over the step, to see which have just entered.

        Those take the `ambient` values (cells, points) of their place of entry.
        """
        xp = self.device.xp
        locator = self.locator

        def inflowing_material(found: Located) -> Array:
            material = boundary.inflow[found.cells, xp.maximum(found.exits, 0)]
            return xp.where(found.exits < 0, np.int32(NO_INFLOW), material)

        found = locator.walk(velocity.reversed().destinations(seeded), seeded["cell"])
        material = inflowing_material(found)
        points = found.points
        on_other_ranks = locator.lost_points(found)
        if on_other_ranks is not None:
            query, found_there = locator.search(points[on_other_ranks])
            material[on_other_ranks] = query.from_owners(inflowing_material(found_there))
            points[on_other_ranks] = query.from_owners(found_there.points)
        new = xp.flatnonzero(material != NO_INFLOW)
        rest = xp.flatnonzero(material == NO_INFLOW)
        arrived = select_rows(seeded, new)
        # Its cell's centre lies about half a width inside, also beside a corner.
        inward = locator.centres()[arrived["cell"]] - points[new]
        entry_points = points[new] + 2 * JUST_INSIDE * inward
        entered = self._initial.with_properties(arrived | {"position": entry_points}, material[new])
        for name, values in ambient.items():
            entered[name] = locator.sample(values, points[new], arrived["cell"])
        entered["origin"] = points[new]
        entered["position"] = arrived["position"]
        return _TracedBack(entered, select_rows(seeded, rest), points[rest])

    def repopulate(self, swarm: Swarm, donors: Projection, step: int) -> Swarm:
        """Return a swarm that has come from another mesh, with its counts within their bounds.

        An empty cell is filled from `donors`, the same particles on that mesh.
        """

        def refill(cells: Array) -> Swarm:
            seed = self._seed(step, _Occasion.NEW_MESH_REFILL)
            seeded = seed_particles(self.locator, cells, self.population.least, seed, True)
            return _fillers(seeded, donors, seeded["position"])

        seed = self._seed(step, _Occasion.NEW_MESH_CONTROL)
        return self.population.control(self.locator, swarm, seed, refill)


def _fillers(seeded: Swarm, donors: Projection, points: Array) -> Swarm:
    """Return `seeded` with the history of the donors nearest to `points`, and next to no volume."""
    own_columns = {name: seeded[name] for name in _SEEDED_COLUMNS}
    return donors.nearest(points) | own_columns | {"volume": FILLER_VOLUME * seeded["volume"]}
