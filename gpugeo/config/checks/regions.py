"""Checks of regions, and of what is prescribed in them."""

from typing import Any

from gpugeo.config.checks.common import check_box_corners, check_increasing_pair, check_one_per_axis
from gpugeo.config.model import Model
from gpugeo.config.sections.materials import items_with_keys
from gpugeo.config.sections.regions import Region
from gpugeo.errors import InputError


def check_regions(regions: Any, path: str, dim: int) -> None:
    """Refuse any of the regions under the key `path` that is empty or incomplete."""
    for key, region in items_with_keys(regions, path):
        _check_region(region, key, dim)


def _check_region(region: Region, path: str, dim: int) -> None:
    if region == Region():
        raise InputError("is empty. Give where, depth, a box, a centre or a polygon.", path)
    partners = {"lower": "upper", "upper": "lower", "centre": "radius", "radius": "centre"}
    for name, partner in partners.items():
        check_one_per_axis(dim, getattr(region, name), f"{path}.{name}")
        if getattr(region, name) is None and getattr(region, partner) is not None:
            raise InputError(f"goes with `{partner}`. Give it.", f"{path}.{name}")
    check_box_corners(region, path)
    if region.depth is not None:
        check_increasing_pair(region.depth, f"{path}.depth")
    corners = region.polygon
    if corners is not None and (len(corners) < 3 or any(len(corner) != 2 for corner in corners)):
        raise InputError("give three or more corners, each as [x, z].", f"{path}.polygon")


def check_prescribed(model: Model, dim: int) -> None:
    """Refuse an entry of `flow.prescribed` or `heat.prescribed` that lacks a region or a value."""
    for key, entry in items_with_keys(model.flow.prescribed, "flow.prescribed"):
        _check_entry(entry.region, key, dim)
        if all(component is None for component in entry.velocity or ()):
            raise InputError("is needed. Give at least one component.", f"{key}.velocity")
        check_one_per_axis(dim, entry.velocity, f"{key}.velocity")
        if model.solver.element != "q2p1":
            raise InputError("needs solver.element=q2p1. Set that.", key)
    for key, entry in items_with_keys(model.heat and model.heat.prescribed, "heat.prescribed"):
        _check_entry(entry.region, key, dim)
        if entry.temperature is None:
            raise InputError("is needed. Give it.", f"{key}.temperature")


def _check_entry(regions: Any, path: str, dim: int) -> None:
    if not regions:
        raise InputError("is needed. Say where the value holds.", f"{path}.region")
    check_regions(regions, f"{path}.region", dim)
