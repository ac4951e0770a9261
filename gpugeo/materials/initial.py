"""The initial condition of the materials, and of what they carry; it also holds at an inflow."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpugeo.config.advection import (
    background_materials,
    inflowing_materials,
    materials_without_surface,
    used_particle_properties,
)
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import Material, as_tuple
from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.space import Space
from gpugeo.inputs.field_checks import first_failure
from gpugeo.inputs.source import Points
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.regions import materials_by_region
from gpugeo.materials.state import MaterialState
from gpugeo.materials.tensors import index_pairs
from gpugeo.particles.boxes import split_at_interfaces
from gpugeo.particles.fractions import volume_fractions
from gpugeo.particles.locator import Locator
from gpugeo.particles.population import sort_by_cell
from gpugeo.particles.seeding import seed_particles, with_extents
from gpugeo.particles.swarm import BURIED, Swarm
from gpugeo.surfaces.interfaces import Interfaces, MarkerSurfaces

SAMPLES_A_CELL = 64
"""The points that find a cell's volume fractions: 8 a side in 2-D, and 4 in 3-D"""


def cut_by_surfaces(
    state: MaterialState, space: Space, interfaces: Interfaces, surfaces: MarkerSurfaces
) -> MaterialState:
    """Return `state` with the surfaces' materials over its own, and void above a free surface."""
    cover = interfaces.cover(space, surfaces, state.fractions)
    return replace(
        state,
        fractions=cover.fractions,
        rock_fraction=cover.rock_fraction,
        load_weights=cover.load_weights,
        stress_weights=cover.stress_weights,
        surface_shapes=cover.surface_shapes,
    )


def _is_meant_to_be_empty(material: Material) -> bool:
    regions = as_tuple(material.region)
    return material.region is not None and all(region.where == 0 for region in regions)


class InitialMaterials:
    """The materials as the model places them, on one mesh and on new particles."""

    def __init__(
        self, model: Model, locator: Locator, sources: FieldSources, interfaces: Interfaces | None
    ) -> None:
        self.model = model
        self.locator = locator
        self.space = locator.space
        self.device = locator.device
        self._sources = sources
        self._interfaces = interfaces
        self._stress_components = len(index_pairs(self.space.mesh.dim))

    def materials_at(self, positions: Array, given: Array | None = None) -> Array:
        """Return the index of the material (n,) at `positions` (n, dim).

        It is that of the region there, unless `given` (n,) is not negative.
        """
        xp = self.device.xp
        points = list(positions.T)
        indices = materials_by_region(self.model, points, self._sources)
        if given is not None:
            indices = xp.where(given < 0, indices, given)
        interfaces = self._interfaces
        if interfaces and self.device.largest((indices < 0) * 1.0) > 0:
            by_surface = interfaces.materials_at(indices, positions, interfaces.initial)
            indices = xp.where(indices < 0, by_surface, indices)
        uncovered = first_failure(self.device, indices >= 0, points)
        if uncovered:
            raise FieldError(
                f"none covers the point {uncovered}. Widen a region, or list first a material with "
                "no region, which fills the rest.",
                "materials",
            )
        return indices

    def _history(self, fractions: Sequence[Array], points: Points) -> dict[str, Array]:
        """Return the initial strains and the model's own particle fields, by name."""
        strain = self.device.zeros(points[0].shape)
        for fraction, (name, material) in zip(fractions, self.model.materials.items(), strict=True):
            if material.initial_strain:
                key = f"materials.{name}.initial_strain"
                strain += fraction * self._sources.evaluate(material.initial_strain, key, points)
        history = {"strain": strain, "plastic_strain": strain}
        fields: Any = self.model.particles.fields if self.model.particles else {}
        for name, field in fields.items():
            key = f"particles.fields.{name}.initial"
            history[name] = self._sources.evaluate(field.initial, key, points)
        return history

    def with_properties(self, seeded: Swarm, given: Array | None = None) -> Swarm:
        """Return freshly seeded particles with all that they start with, but their temperature.

        `given` is as in `materials_at`.
        """
        positions = seeded["position"]
        swarm = seeded | {"material": self.materials_at(positions, given)}
        visible = swarm["material"]
        interfaces = self._interfaces
        if interfaces:
            visible = interfaces.materials_at(visible, positions, interfaces.initial)
        if interfaces and interfaces.free:
            swarm["surfaced"] = self.device.xp.where(self._is_buried(positions), BURIED, 0.0)
        swarm["origin"] = positions.copy()
        fractions = [visible == index for index in range(len(self.model.materials))]
        swarm |= self._history(fractions, list(positions.T))
        if self.model.elastic:
            swarm["stress"] = self.device.zeros((len(positions), self._stress_components))
            swarm["stress.change"] = swarm["stress"]
        return swarm

    @cached_property
    def fractions(self) -> Array | None:
        """The volume fractions by region, before any surface's: (materials, cells, points)."""
        names = list(self.model.materials)
        if not names:
            return None
        filling = background_materials(self.model)
        if len(filling) == len(materials_without_surface(self.model)) == 1:
            fractions = self.device.zeros((len(names), *self.space.point_shape))
            fractions[names.index(filling[0])] = 1
            return fractions
        cells = self.device.xp.arange(self.space.mesh.cells)
        samples = seed_particles(self.locator, cells, SAMPLES_A_CELL, 0, regular=True)
        samples = self.fitted_to_regions(with_extents(self.locator, samples, SAMPLES_A_CELL), 0)
        return volume_fractions(self.locator, sort_by_cell(self.locator, samples), len(names))

    def fitted_to_regions(self, grid: Swarm, seed: int) -> Swarm:
        """Return a regular `grid` of boxes with their materials, cut at every interface."""
        xp = self.device.xp
        count = len(self.model.materials)

        def labelled(materials: Array, positions: Array) -> Array:
            """Above a free surface, each material counts as another."""
            is_exposed = ~self._is_buried(positions) & (materials >= 0)
            return xp.where(is_exposed, materials + np.int32(count), materials)

        def label_at(positions: Array) -> Array:
            return labelled(
                materials_by_region(self.model, list(positions.T), self._sources), positions
            )

        grid = grid | {"material": labelled(self.materials_at(grid["position"]), grid["position"])}
        grid = split_at_interfaces(self.locator, grid, label_at, seed)
        if self.model.free_surface:
            grid["surfaced"] = xp.where(grid["material"] < count, BURIED, 0.0)
        return grid | {"material": grid["material"] % np.int32(count)}

    def _is_buried(self, positions: Array) -> Array:
        interfaces = self._interfaces
        if not (interfaces and interfaces.free):
            return self.device.xp.ones(len(positions), dtype=bool)
        return interfaces.is_in_rock(positions, interfaces.initial)

    def absent_materials(self) -> list[str]:
        """Return the names of those that lie nowhere, and that nothing will bring in later."""
        model = self.model
        surfaces: Any = model.surfaces
        expected_later = {model.sediment, *inflowing_materials(model)}
        expected_later |= {s.material for s in surfaces.values() if s.activation_time > 0}
        state = self.state
        fractions: Array = state.fractions
        return [
            name
            for index, (name, material) in enumerate(model.materials.items())
            if name not in expected_later
            and not _is_meant_to_be_empty(material)
            and not self.device.largest(state.in_rock(fractions[index]))
        ]

    @cached_property
    def state(self) -> MaterialState:
        """The state of the materials before anything has moved."""
        state = MaterialState(fractions=self.fractions)
        if self._interfaces:
            state = cut_by_surfaces(state, self.space, self._interfaces, self._interfaces.initial)
        fractions = () if state.fractions is None else state.fractions
        history = self._history(fractions, self.space.points)
        state = replace(
            state, history={name: history[name] for name in used_particle_properties(self.model)}
        )
        if self.model.elastic:
            stress = self.device.zeros((self._stress_components, *self.space.point_shape))
            state = replace(state, old_stress=(stress,), elastic_step=self.model.time.trial_step)
        return state
