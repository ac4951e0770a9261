"""A model's surfaces: how they start, and what they make of the materials on a mesh."""

import math
from collections.abc import Mapping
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
from gpugeo.surfaces.cut_cells import cut_cells, nodal_distances
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.marker_surface import MarkerSurface
from gpugeo.surfaces.remeshing import Resolution, remesh_surface
from gpugeo.surfaces.shapes import initial_surface

MarkerSurfaces: TypeAlias = Mapping[str, MarkerSurface]
"""The active surfaces, by name"""
MOST_MARKERS = 3_000_000
SKIN = 1.5
"""In cell heights: how deep under the free surface its stabilising spring is spread"""


class Interfaces:
    """The same on every mesh of a run, and on every rank."""

    def __init__(self, model: Model, sources: FieldSources) -> None:
        assert isinstance(sources.scope.roots, Box)
        self.model, self.sources, self.device = model, sources, sources.device
        self.surfaces: Any = model.surfaces
        self.free, edges = model.free_surface, sources.scope.roots.edges
        self.bounds = np.array([[line[end] for line in edges] for end in (0, -1)])
        finest = min(np.diff(line).mean() for line in edges[:-1]) / 2**model.finest_level
        self._spacing = float(finest) / (4 - len(edges))
        self._level_sets: dict[str, tuple[MarkerSurface, LevelSet]] = {}
        self._first_level_sets: dict[str, tuple[MarkerSurface, LevelSet]] = {}

    def resolution(self, name: str) -> Resolution:
        surface = self.surfaces[name]
        return Resolution(surface.spacing or self._spacing, surface.stretch, surface.max_angle)

    def mended(self, name: str, sheet: MarkerSurface) -> MarkerSurface:
        sheet = remesh_surface(sheet, self.resolution(name), self.bounds, MOST_MARKERS)
        if len(sheet.points) > MOST_MARKERS:
            raise FieldError(
                f"has over {MOST_MARKERS:,} markers. Raise its spacing.", f"surfaces.{name}"
            )
        return sheet

    def built(self, name: str) -> MarkerSurface:
        surface, key, spacing = (
            self.surfaces[name],
            f"surfaces.{name}",
            self.resolution(name).spacing,
        )

        def relief(points: np.ndarray) -> np.ndarray:
            columns = list(self.device.asarray(points.T))
            return self.device.to_host(
                self.sources.evaluate(surface.relief, f"{key}.relief", columns)
            )

        extent = self.bounds[1] - self.bounds[0]
        if surface.shape in BODIES:
            corners = surface.polygon or ([surface.lower, surface.upper] if surface.lower else None)
            extent = (
                2 * np.max(np.ptp(corners, axis=0) if corners else 2 * np.max(surface.radius))
                + 0 * extent
            )
        if math.prod(extent[:-1] / spacing) > MOST_MARKERS:
            raise FieldError(f"would have over {MOST_MARKERS:,} markers. Raise its spacing.", key)
        try:
            sheet = initial_surface(surface, self.bounds, spacing, relief)
        except InputError as error:
            raise FieldError(
                str(error) if error.source else error.problem, error.key or f"{key}.file"
            ) from None
        if (sheet.points.max(axis=0) <= self.bounds[0]).any() or (
            sheet.points.min(axis=0) >= self.bounds[1]
        ).any():
            raise FieldError("lies outside the box. Move it, or enlarge mesh.size.", key)
        self.require_room(name, sheet)
        return self.mended(name, sheet)

    def require_room(self, name: str, sheet: MarkerSurface) -> None:
        heights, (bottom, top) = sheet.points[:, -1], self.bounds[:, -1]
        if name == self.free and not bottom < heights.min() <= heights.max() < top:
            wall = "top" if heights.max() >= top else "bottom"
            raise FieldError(
                f"reaches the {wall} of the box. Make mesh.size taller.", f"surfaces.{name}"
            )

    def activated(
        self, sheets: MarkerSurfaces, time: float, before: float
    ) -> dict[str, MarkerSurface]:
        """With those whose time has come since `before`, in the model's order."""
        due = [name for name, s in self.surfaces.items() if before < s.activation_time <= time]
        sheets = {
            **sheets,
            **{n: self.built(n) for n in due if self.surfaces[n].shape != "free_surface"},
        }
        return {
            n: sheets.get(n) or sheets[self.free or ""]
            for n in self.surfaces
            if n in sheets or n in due
        }

    @cached_property
    def initial(self) -> MarkerSurfaces:
        return self.activated({}, 0.0, -math.inf)

    def level_set(self, name: str, sheet: MarkerSurface) -> LevelSet:
        """The last is kept, and that of the start, by which inflow is judged."""
        kept = self._first_level_sets if sheet is self.initial.get(name) else self._level_sets
        if name not in kept or kept[name][0] is not sheet:
            kept[name] = (
                sheet,
                LevelSet(self.device, sheet, self.bounds, self.resolution(name).spacing),
            )
        return kept[name][1]

    def _number(self, name: str) -> int:
        return list(self.model.materials).index(self.surfaces[name].material)

    def painted(self, numbers: Array, points: Array, sheets: MarkerSurfaces) -> Array:
        """Material `numbers` (n,) at `points` (n, dim), of which -1 is none, under the surfaces."""
        xp = self.device.xp
        for name, sheet in sheets.items():
            material, inside = (
                self.surfaces[name].material,
                self.level_set(name, sheet).contains(points),
            )
            if name == self.free:
                # What stands above it is never felt, and need not be covered.
                numbers = xp.where((numbers < 0) & ~inside, np.int32(0), numbers)
            elif material:
                numbers = xp.where(inside, np.int32(self._number(name)), numbers)
        return numbers

    def cut(self, space: Space, sheets: MarkerSurfaces, matter: dict[str, Any]) -> dict[str, Any]:
        """`matter`, with the surfaces' materials over its own.

        A free surface adds `filled` and `weights`, as in `CutCells`, and `skin`: a profile whose
        integral down through the rock is about 1. All are (cells, points).
        """
        names = [name for name in sheets if name == self.free or self.surfaces[name].material]
        if not names:
            return matter
        xp, free = self.device.xp, names.index(self.free) if self.free else -1
        distances = [nodal_distances(space, self.level_set(name, sheets[name])) for name in names]
        cut = cut_cells(space, distances, free, self.model.composition.cut_depth)
        fractions = matter["fractions"] * cut.shares[-1]
        for number, name in enumerate(names):
            if number != free:
                fractions[self._number(name)] += cut.shares[number]
        if free < 0:
            return matter | {"fractions": fractions}
        thickness, zeros = (
            SKIN * space.geometry.widths[:, -1:],
            self.device.zeros(space.point_shape),
        )
        depth = xp.maximum(-space.values(distances[free]), 0.0)
        skin = 2 / thickness * xp.maximum(1 - depth / thickness, 0.0)
        return matter | {
            "fractions": fractions,
            "filled": cut.rock_fraction[:, None] + zeros,
            "weights": cut.weights,
            "skin": skin,
        }
