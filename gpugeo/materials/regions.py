"""Regions: which material starts where."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpugeo.config.advection import background_materials
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import items_with_keys
from gpugeo.config.sections.regions import Region
from gpugeo.device import Array
from gpugeo.inputs.source import Points
from gpugeo.inputs.sources import FieldSources

UNCOVERED = -1


def _in_polygon(corners: Sequence[Sequence[float]], x: Array, z: Array, xp: Any) -> Array:
    """Return whether each point is on a side, or a ray to its right crosses an odd number."""
    inside = xp.zeros(x.shape, bool)
    on_a_side = xp.zeros(x.shape, bool)
    for (x0, z0), (x1, z1) in pairwise([*corners, corners[0]]):
        if z0 != z1:
            spans_height = (z < z0) != (z < z1)
            inside ^= spans_height & (x < x0 + (z - z0) * ((x1 - x0) / (z1 - z0)))
        is_in_line = (x - x0) * (z1 - z0) == (z - z0) * (x1 - x0)
        on_a_side |= is_in_line & ((x - x0) * (x - x1) + (z - z0) * (z - z1) <= 0)
    return inside | on_a_side


def in_region(region: Region, key: str, points: Points, sources: FieldSources) -> Array:
    """Return whether each point lies in the region, as an array shaped like the points."""
    where = 1.0 if region.where is None else region.where
    inside = sources.evaluate(where, f"{key}.where", points) != 0
    if region.depth:
        top, bottom = region.depth
        depth = sources.evaluate("depth", key, points)
        # A point on a curved top may lie a rounding above it.
        inside &= ((depth >= top) | (top == 0)) & (depth <= bottom)
    for x, low, high in zip(points, region.lower or (), region.upper or (), strict=False):
        inside &= (x >= low) & (x <= high)
    if region.centre:
        radii: Any = region.radius
        if not isinstance(radii, tuple):
            radii = [radii] * len(points)
        axes = zip(points, region.centre, radii, strict=True)
        inside &= sum(((x - centre) / radius) ** 2 for x, centre, radius in axes) <= 1
    if region.polygon:
        inside &= _in_polygon(region.polygon, points[0], points[-1], sources.device.xp)
    return inside


def materials_by_region(model: Model, points: Points, sources: FieldSources) -> Array:
    """Return the index of the last material that covers each point, or UNCOVERED."""
    xp = sources.device.xp
    filling = background_materials(model)
    surfaces: Any = model.surfaces
    under_free_surface = [surface.material for surface in surfaces.values() if surface.free]
    indices = xp.full(points[0].shape, UNCOVERED if model.materials else 0, dtype=np.int32)
    for index, (name, material) in enumerate(model.materials.items()):
        if name in filling:
            # What a free surface names lies under all regions, wherever it is listed.
            covers = (indices == UNCOVERED) | (name not in under_free_surface)
            indices = xp.where(covers, np.int32(index), indices)
        for key, region in items_with_keys(material.region, f"materials.{name}.region"):
            indices = xp.where(in_region(region, key, points, sources), np.int32(index), indices)
    return indices
