"""A model's tracked surfaces: how they start, and what they make of the materials on a mesh."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gpugeo.config.model import Model
from gpugeo.config.sections.surfaces import BODIES
from gpugeo.device import Array
from gpugeo.errors import FieldError, InputError
from gpugeo.fem.space import Space
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.lattice import Box
from gpugeo.surfaces.cut_cells import cut_cells, nodal_distances, surface_shapes
from gpugeo.surfaces.landscape import Landscape
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.marker_surface import MarkerSurface
from gpugeo.surfaces.remeshing import Resolution, remesh_surface
from gpugeo.surfaces.shapes import initial_surface, raster_facets

MarkerSurfaces: TypeAlias = Mapping[str, MarkerSurface]
"""The active surfaces, by name"""
MOST_MARKERS = 3_000_000
"""Of one surface, which every rank holds whole and remeshes on the host"""
MARKERS_A_CELL = {2: 2, 3: 1}
"""By dimension: the default number of markers along the width of the finest cell"""


@dataclass(frozen=True)
class SurfaceCover:
    """What the surfaces make of the quadrature points. `MaterialState` describes each field."""

    fractions: Array
    rock_fraction: Array | None = None
    load_weights: Array | None = None
    stress_weights: Array | None = None
    surface_shapes: Array | None = None


class Interfaces:
    """The model's surfaces, apart from their motion. It is the same on every mesh and rank."""

    def __init__(self, model: Model, sources: FieldSources) -> None:
        box = sources.scope.roots
        assert isinstance(box, Box)
        self.model = model
        self.sources = sources
        self.device = sources.device
        self.sections: Any = model.surfaces
        self.free = model.free_surface
        """The free surface's name, if there is one"""
        self.bounds = np.array([[line[end] for line in box.edges] for end in (0, -1)])
        """(2, dim): the box's lowest and highest corner"""
        root_width = min(np.diff(line).mean() for line in box.edges[:-1])
        self._default_spacing = float(root_width / 2**model.finest_level) / MARKERS_A_CELL[box.dim]
        self._latest_level_sets: dict[str, tuple[MarkerSurface, LevelSet]] = {}
        self._initial_level_sets: dict[str, tuple[MarkerSurface, LevelSet]] = {}

    def resolution(self, name: str) -> Resolution:
        section = self.sections[name]
        spacing = section.spacing or self._default_spacing
        return Resolution(spacing, section.stretch, section.max_angle)

    def remesh(self, name: str, surface: MarkerSurface) -> MarkerSurface:
        """Return the surface with its markers split and merged to the model's resolution."""
        surface = remesh_surface(surface, self.resolution(name), self.bounds, MOST_MARKERS)
        if len(surface.points) > MOST_MARKERS:
            problem = f"has over {MOST_MARKERS:,} markers. Raise its spacing."
            raise FieldError(problem, f"surfaces.{name}")
        return surface

    def _require_few_markers(self, name: str) -> None:
        section = self.sections[name]
        extent = self.bounds[1] - self.bounds[0]
        if section.shape in BODIES:
            corners = section.polygon or ([section.lower, section.upper] if section.lower else None)
            diameter = np.max(np.ptp(corners, axis=0)) if corners else 2 * np.max(section.radius)
            extent = np.full(len(extent), 2 * diameter)
        if math.prod(extent[:-1] / self.resolution(name).spacing) > MOST_MARKERS:
            problem = f"would have over {MOST_MARKERS:,} markers. Raise its spacing."
            raise FieldError(problem, f"surfaces.{name}")

    def _build(self, name: str) -> MarkerSurface:
        """Return a surface in the shape that the model gives it."""
        section = self.sections[name]
        key = f"surfaces.{name}"

        def relief(points: np.ndarray) -> np.ndarray:
            columns = list(self.device.asarray(points.T))
            return self.device.to_host(
                self.sources.evaluate(section.relief, f"{key}.relief", columns)
            )

        self._require_few_markers(name)
        try:
            surface = initial_surface(section, self.bounds, self.resolution(name).spacing, relief)
        except InputError as error:
            problem = str(error) if error.source else error.problem
            raise FieldError(problem, error.key or f"{key}.file") from None
        lies_below = (surface.points.max(axis=0) <= self.bounds[0]).any()
        lies_above = (surface.points.min(axis=0) >= self.bounds[1]).any()
        if lies_below or lies_above:
            raise FieldError("lies outside the box. Move it, or enlarge mesh.size.", key)
        self.require_room(name, surface)
        return self.remesh(name, surface)

    def require_room(self, name: str, surface: MarkerSurface) -> None:
        """Refuse a free surface that has reached the top or the bottom of the box."""
        heights = surface.points[:, -1]
        bottom, top = self.bounds[:, -1]
        if name == self.free and not bottom < heights.min() <= heights.max() < top:
            is_on_top = heights.max() >= top
            wall = "top" if is_on_top else "bottom"
            marker = surface.points[heights.argmax() if is_on_top else heights.argmin()]
            place = ", ".join(f"{coordinate:.4g}" for coordinate in marker)
            problem = (
                f"reaches the {wall} of the box, at ({place}). Make mesh.size taller, or check "
                "that the walls let in as much as they let out."
            )
            raise FieldError(problem, f"surfaces.{name}")

    def activate(self, surfaces: MarkerSurfaces, after: float, until: float) -> MarkerSurfaces:
        """Return `surfaces` and those whose activation falls in this time, in the model's order."""
        due = [name for name, s in self.sections.items() if after < s.activation_time <= until]
        active = dict(surfaces)
        copies = [name for name in due if self.sections[name].shape == "free_surface"]
        active |= {name: self._build(name) for name in due if name not in copies}
        for name in copies:
            active[name] = active[self.free or ""]
        return {name: active[name] for name in self.sections if name in active}

    @cached_property
    def initial(self) -> MarkerSurfaces:
        return self.activate({}, -math.inf, 0.0)

    def level_set(self, name: str, surface: MarkerSurface) -> LevelSet:
        """Return a surface's level set. The latest is kept, and the first, which inflow needs."""
        is_initial = surface is self.initial.get(name)
        cache = self._initial_level_sets if is_initial else self._latest_level_sets
        if name not in cache or cache[name][0] is not surface:
            spacing = self.resolution(name).spacing
            cache[name] = (surface, LevelSet(self.device, surface, self.bounds, spacing))
        return cache[name][1]

    def free_level_set(self, surfaces: MarkerSurfaces) -> LevelSet:
        assert self.free is not None
        return self.level_set(self.free, surfaces[self.free])

    def is_in_rock(self, positions: Array, surfaces: MarkerSurfaces) -> Array:
        """Return whether each of `positions` (n, dim) lies under the free surface."""
        return self.free_level_set(surfaces).contains(positions)

    @cached_property
    def landscape(self) -> Landscape:
        """The regular grid on which the free surface is eroded, measured and saved."""
        assert self.free is not None
        return Landscape(self.bounds, self.resolution(self.free).spacing)

    @property
    def reference_level(self) -> float:
        """The free surface's `level`, from which depth and topography count."""
        return self.sections[self.free].level

    def free_surface_heights(self, surfaces: MarkerSurfaces) -> np.ndarray:
        """Return the free surface's z on the landscape's grid."""
        heights = self.free_level_set(surfaces).heights(self.landscape.points)
        return heights.reshape(self.landscape.shape)

    def collapse_overhangs(self, surfaces: MarkerSurfaces) -> MarkerSurfaces:
        """Return the surfaces with the free one made anew from its heights, if it has overturned.

        Rock that flows over rock, as at a trench, would otherwise fold the surface through itself.
        """
        if not (self.free and self.model.flow.gravity):
            return surfaces
        if surfaces[self.free].area_vectors[:, -1].min() > 0:
            return surfaces
        landscape = self.landscape
        points = np.column_stack([landscape.points, self.free_surface_heights(surfaces).ravel()])
        facets = raster_facets([len(line) for line in landscape.lines])
        return {**surfaces, self.free: MarkerSurface(points, facets)}

    def mean_topography(self, surfaces: MarkerSurfaces) -> float:
        """Return the mean height of the free surface over its level."""
        areas = self.landscape.areas
        topography = self.free_surface_heights(surfaces) - self.reference_level
        return float((topography * (areas / areas.sum())).sum())

    def _material_index(self, name: str) -> int:
        return list(self.model.materials).index(self.sections[name].material)

    def materials_at(self, indices: Array, positions: Array, surfaces: MarkerSurfaces) -> Array:
        """Return the material `indices` (n,) at `positions` (n, dim), with the surfaces' over them.

        An index of -1 is no material.
        """
        xp = self.device.xp
        for name, surface in surfaces.items():
            inside = self.level_set(name, surface).contains(positions)
            if name == self.free:
                # What stands above it is never felt, and need not be covered.
                indices = xp.where((indices < 0) & ~inside, np.int32(0), indices)
            elif self.sections[name].material:
                indices = xp.where(inside, np.int32(self._material_index(name)), indices)
        return indices

    def cover(self, space: Space, surfaces: MarkerSurfaces, fractions: Array) -> SurfaceCover:
        """Lay the surfaces over volume `fractions` (materials, cells, points), cutting cells."""
        names = [name for name in surfaces if name == self.free or self.sections[name].material]
        if not names:
            return SurfaceCover(fractions)
        free_index = names.index(self.free) if self.free else -1
        distances = [nodal_distances(space, self.level_set(name, surfaces[name])) for name in names]
        cut = cut_cells(space, distances, free_index, self.model.composition.cut_depth)
        fractions = fractions * cut.shares[-1]
        for index, name in enumerate(names):
            if index != free_index:
                fractions[self._material_index(name)] += cut.shares[index]
        if not self.free:
            return SurfaceCover(fractions)
        rock_fraction = cut.rock_fraction[:, None] + self.device.zeros(space.point_shape)
        shapes = surface_shapes(space, distances[free_index])
        return SurfaceCover(fractions, rock_fraction, cut.weights, cut.stress_weights, shapes)
