"""The transport of a model's particles (tracers) on one mesh: seeding, advection and inflow."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpugeo.config.advection import advection_method
from gpugeo.config.sections.particles import Particles
from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import JUST_INSIDE, NO_INFLOW, InflowOutflow
from gpugeo.materials.initial import InitialMaterials
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.particles.advection import StepVelocity, relocate
from gpugeo.particles.boxes import halve_long_boxes, stretch_boxes, swept_parts
from gpugeo.particles.locator import Located, Locator
from gpugeo.particles.population import Population
from gpugeo.particles.seeding import grid_counts, seed_particles, with_extents
from gpugeo.particles.swarm import Projection, Swarm, concatenate_swarms, select_rows

FILLER_VOLUME = 1e-5
"""Relative to the usual volume: that of a particle which only keeps a cell from being empty"""
_SEEDED_COLUMNS = ("position", "cell", "place", "identity", "volume", "extent")
_GOLDEN_RATIO_HASH = 0x9E3779B1


class _Occasion(IntEnum):
    """The occasions within a step on which particles are made, so that each has its own seed.

    A refill comes just before the control that it belongs to.
    """

    START = 0
    START_CONTROL = 1
    INFLOW = 2
    REFILL = 3
    CONTROL = 4
    NEW_MESH_REFILL = 5
    NEW_MESH_CONTROL = 6
    HALVING = 7
    # These lie beyond those of any run's steps.
    CORRECTION_REFILL = 1 << 40
    CORRECTION = CORRECTION_REFILL + 1
    SHIFT_REFILL = CORRECTION_REFILL + 2
    SHIFT = CORRECTION_REFILL + 3


_OCCASIONS_A_STEP = 8
_GOLDEN_SECTION = (5**0.5 - 1) / 2
"""Its multiples, less their whole parts, fill the unit interval evenly."""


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
        self.gives_fractions = advection_method(self.model) == "particles"
        self._grid = grid_counts(self.population.seeded, self.space.mesh.dim)

    def _seed(self, step: int, occasion: _Occasion) -> int:
        """Return the seed of the hashes that give identities, random places and ties."""
        return (
            self.options.seed * _GOLDEN_RATIO_HASH + _OCCASIONS_A_STEP * step + occasion
        ) % 2**46

    def _seeded(self, cells: Array, count: int, seed: int, regular: bool) -> Swarm:
        swarm = seed_particles(self.locator, cells, count, seed, regular)
        return with_extents(self.locator, swarm, count) if self.gives_fractions else swarm

    def upgraded(self, swarm: Swarm, locator: Locator) -> Swarm:
        """Return a swarm with any columns that the release which stored it did not have."""
        if self.gives_fractions and "extent" not in swarm:
            swarm = with_extents(locator, swarm, self.population.seeded)
        if "stress" in swarm and "stress.change" not in swarm:
            swarm = swarm | {"stress.change": 0 * swarm["stress"]}
        return swarm

    def initial_swarm(self, temperature: Array) -> Swarm:
        """Return the particles of the start, given the nodal `temperature`."""
        cells = self.device.xp.arange(self.space.mesh.cells)
        is_regular = self.options.placement == "regular"
        seed = self._seed(0, _Occasion.START)
        swarm = self._seeded(cells, self.population.seeded, seed, is_regular)
        materials = None
        if self.gives_fractions and is_regular:
            swarm = self._initial.fitted_to_regions(swarm, seed)
            materials = swarm["material"]
        swarm = self._initial.with_properties(swarm, materials)
        if self.options.temperature:
            swarm["temperature"] = self.space.sample(temperature, swarm["cell"], swarm["place"])
        seed = self._seed(0, _Occasion.START_CONTROL)
        return self.population.control(self.locator, swarm, seed, lambda _: swarm)

    def _moved_to(self, swarm: Swarm, destinations: Array) -> Swarm:
        """Return the swarm at its `destinations` (n, dim). Each particle keeps its mass."""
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
        displacement: Array,
        boundary: InflowOutflow,
        temperature: Array,
        step: int,
    ) -> Swarm:
        """Return the swarm after a step: moved, with inflow and outflow, and no cell left empty."""
        xp = self.device.xp
        swarm = old
        if self.gives_fractions:
            swarm = stretch_boxes(self.locator, swarm, displacement, self._grid)
        swarm = self._moved_to(swarm, velocity.destinations(swarm))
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
            trials = self._beside_inflow(boundary, displacement, step)
            entered = self._trace_back(trials, velocity, boundary, ambient).entered
            swarm = concatenate_swarms(self.locator, [swarm, entered])

        def refill(cells: Array) -> Swarm:
            seed = self._seed(step, _Occasion.REFILL)
            seeded = self._seeded(cells, self.population.least, seed, True)
            traced = self._trace_back(seeded, velocity, boundary, ambient)
            donors = Projection(self.locator, old)
            fillers = _fillers(traced.inside, donors, traced.departure_points)
            return concatenate_swarms(self.locator, [traced.entered, fillers])

        seed = self._seed(step, _Occasion.CONTROL)
        return self.population.control(self.locator, swarm, seed, refill)

    def _beside_inflow(self, boundary: InflowOutflow, displacement: Array, step: int) -> Swarm:
        """Return new particles in the cells at an inflow, among them all that have just entered.

        Boxes tile the volume that has entered. Other particles have random places, so that on
        average the right number enters in however short a step.
        """
        is_inflow = boundary.inflow != NO_INFLOW
        cells = self.device.xp.flatnonzero(is_inflow.any(axis=1))
        seed = self._seed(step, _Occasion.INFLOW)
        swarm = self._seeded(cells, self.population.seeded, seed, self.gives_fractions)
        if not self.gives_fractions:
            return swarm
        # The grid slides along the wall from step to step, so that layers of any thickness enter.
        slide = (step * _GOLDEN_SECTION + 0.5) % 1 - 0.5
        is_along_wall = ~is_inflow.reshape(len(is_inflow), -1, 2).any(axis=2)
        spacings = is_along_wall / self.device.asarray(self._grid)
        swarm["place"] = swarm["place"] + slide * spacings[swarm["cell"]]
        return swept_parts(self.locator, swarm, is_inflow, displacement)

    def correct(self, swarm: Swarm, displacement: Array, step: int) -> Swarm:
        """Return the swarm moved on by the unpredicted `displacement` (dim, cells, points)."""
        return self._displaced(swarm, displacement, step, _Occasion.CORRECTION)

    def shift(self, swarm: Swarm, displacement: Array, step: int) -> Swarm:
        """Return the swarm moved by a `displacement` (dim, cells, points) that evens it out."""
        return self._displaced(swarm, displacement, step, _Occasion.SHIFT)

    def _displaced(
        self, swarm: Swarm, displacement: Array, step: int, occasion: _Occasion
    ) -> Swarm:
        shifts = self.locator.interpolate(displacement, swarm["cell"], swarm["place"])
        moved = self._moved_to(swarm, swarm["position"] + shifts)
        del moved["exit"]
        return self._within_bounds(moved, Projection(self.locator, swarm), step, occasion)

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
        if self.gives_fractions:
            swarm = halve_long_boxes(
                self.locator, swarm, self._grid, self._seed(step, _Occasion.HALVING)
            )
        return self._within_bounds(swarm, donors, step, _Occasion.NEW_MESH_CONTROL)

    def _within_bounds(
        self, swarm: Swarm, donors: Projection, step: int, occasion: _Occasion
    ) -> Swarm:
        """Return the swarm sorted and controlled, with any empty cell filled from `donors`."""

        def refill(cells: Array) -> Swarm:
            seed = self._seed(step, _Occasion(occasion - 1))
            seeded = self._seeded(cells, self.population.least, seed, True)
            return _fillers(seeded, donors, seeded["position"])

        return self.population.control(self.locator, swarm, self._seed(step, occasion), refill)


def _fillers(seeded: Swarm, donors: Projection, points: Array) -> Swarm:
    """Return `seeded` with the history of the donors nearest to `points`, and next to no volume."""
    own_columns = {name: seeded[name] for name in _SEEDED_COLUMNS if name in seeded}
    return donors.nearest(points) | own_columns | {"volume": FILLER_VOLUME * seeded["volume"]}
