"""Which material starts where."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpugeo.config.carried import filling_materials
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import Region, keyed
from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.inputs.field_checks import first_failure
from gpugeo.inputs.sources import FieldSources


def _in_polygon(corners: Sequence[Sequence[float]], x: Array, z: Array) -> Array:
    """A ray to the right crosses an odd number of its sides."""
    inside = x != x
    for (x0, z0), (x1, z1) in pairwise([*corners, corners[0]]):
        if z0 != z1:
            inside ^= ((z < z0) != (z < z1)) & (x < x0 + (z - z0) * ((x1 - x0) / (z1 - z0)))
    return inside


def within(region: Region, key: str, points: Sequence[Array], sources: FieldSources) -> Array:
    """True or false, in the shape of the coordinate arrays `points`."""
    inside = (
        sources.evaluate(1.0 if region.where is None else region.where, f"{key}.where", points) != 0
    )
    if region.depth:
        depth = sources.evaluate("depth", key, points)
        # A point on a curved top may lie a rounding above it.
        inside &= ((depth >= region.depth[0]) | (region.depth[0] == 0)) & (depth <= region.depth[1])
    for x, low, high in zip(points, region.lower or (), region.upper or (), strict=False):
        inside &= (x >= low) & (x <= high)
    if region.centre:
        radii: Any = (
            region.radius if isinstance(region.radius, tuple) else [region.radius] * len(points)
        )
        arms = zip(points, region.centre, radii, strict=True)
        inside &= sum(((x - centre) / radius) ** 2 for x, centre, radius in arms) <= 1
    if region.polygon:
        inside &= _in_polygon(region.polygon, points[0], points[-1])
    return inside


def materials_at(model: Model, points: Sequence[Array], sources: FieldSources) -> Array:
    """The number of the last material that covers each point, or -1."""
    xp, materials, filling = sources.device.xp, model.materials, filling_materials(model)
    numbers = xp.full(points[0].shape, -1 if materials else 0, dtype=np.int32)
    surfaces: Any = model.surfaces
    beneath = [surface.material for surface in surfaces.values() if surface.free]
    for number, (name, material) in enumerate(materials.items()):
        if name in filling:
            # What a free surface names lies under all regions, wherever it is listed.
            numbers = xp.where((numbers < 0) | (name not in beneath), np.int32(number), numbers)
        for key, region in keyed(material.region, f"materials.{name}.region"):
            numbers = xp.where(within(region, key, points, sources), np.int32(number), numbers)
    return numbers


def require_covered(numbers: Array, points: Sequence[Array], sources: FieldSources) -> None:
    if place := first_failure(sources.device, numbers >= 0, points):
        raise FieldError(
            f"none covers the point {place}. Widen a region, or list first a material with no "
            "region, which fills the rest.",
            "materials",
        )
