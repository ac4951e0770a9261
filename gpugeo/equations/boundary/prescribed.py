"""Dirichlet conditions inside the domain: regions of prescribed velocity or temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.sections.materials import items_with_keys
from gpugeo.config.sections.regions import PrescribedTemperature, PrescribedVelocity
from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.fem.space import Space
from gpugeo.inputs.source import ConstantSource, FieldSource, Points
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.regions import in_region

EDGE_TOLERANCES = (1.0e-9, 1.3e-9, 1.7e-9)
"""By axis, relative to the domain's height: a point this near to a region lies in it. They differ,
so that a point on a diagonal edge is moved across that edge and not along it."""


@dataclass(frozen=True)
class PrescribedNodes:
    """One value that the model prescribes at some of this rank's nodes."""

    key: str
    """That of the entry, for messages"""
    nodes: Array
    """(n,)"""
    points: Points
    source: FieldSource
    axis: int = 0
    """The component of a velocity"""

    @property
    def is_zero(self) -> bool:
        return isinstance(self.source, ConstantSource) and self.source.value == 0

    def assign(self, space: Space, field: Array, time: float) -> None:
        """Set the value in a scalar `field` (nodes,), in place."""
        space.halo.assign(field, self.nodes, self.source(self.points, t=time))


def _inside(regions: Any, key: str, points: Points, space: Space, sources: FieldSources) -> Array:
    """Return whether each point lies in any of `regions`, or on an edge but for rounding."""
    height = space.mesh.roots.height
    inside = space.device.zeros(points[0].shape, bool)
    for signs in ((0,) * len(points), *product((-1, 1), repeat=len(points))):
        shifts = zip(points, signs, EDGE_TOLERANCES, strict=False)
        shifted = [x + sign * tolerance * height for x, sign, tolerance in shifts]
        for region_key, region in items_with_keys(regions, f"{key}.region"):
            inside |= in_region(region, region_key, shifted, sources)
    return inside


def _at_nodes(
    space: Space, key: str, nodes: Array, source: FieldSource, axis: int = 0
) -> PrescribedNodes:
    """Return the value at `nodes` of any shape, and at other ranks' copies of those."""
    is_prescribed = space.device.zeros(space.nodes, bool)
    space.halo.assign(is_prescribed, nodes, True)
    indices = space.device.xp.flatnonzero(is_prescribed)
    return PrescribedNodes(key, indices, list(space.coordinates()[indices].T), source, axis)


def prescribed_temperatures(
    space: Space, entries: Sequence[PrescribedTemperature], sources: FieldSources
) -> list[PrescribedNodes]:
    """Return the temperature of each entry, at the nodes that lie in its region."""
    prescribed = []
    for key, entry in items_with_keys(entries, "heat.prescribed"):
        inside = _inside(entry.region, key, list(space.coordinates().T), space, sources)
        source = sources.of(entry.temperature, f"{key}.temperature")
        prescribed.append(_at_nodes(space, key, space.device.xp.flatnonzero(inside), source))
    return prescribed


class KinematicRegions:
    """The regions of prescribed velocity, each made of the cells whose centres lie in it.

    A cell in which all components are prescribed is kinematic. It has no equation of continuity,
    and so no pressure to solve for. Regions are of whole cells because a cell with only some nodes
    prescribed could not always keep its volume, and would leak if it did not.
    """

    def __init__(
        self, space: Space, entries: Sequence[PrescribedVelocity], sources: FieldSources
    ) -> None:
        self.components: list[PrescribedNodes] = []
        """In the model's order, so that the later ones win"""
        self.is_dynamic: Array | None = None
        """(cells,): false in the kinematic cells; None if the model has no regions"""
        if not entries:
            return
        xp = space.device.xp
        centres = [axis[:, axis.shape[1] // 2] for axis in space.points]
        is_free = xp.ones((space.mesh.dim, space.mesh.cells), dtype=bool)
        for key, entry in items_with_keys(entries, "flow.prescribed"):
            inside = _inside(entry.region, key, centres, space, sources)
            nodes = space.cell_nodes[xp.flatnonzero(inside)]
            formula: Formula | None
            for axis, formula in enumerate(entry.velocity):
                if formula is not None:
                    source = sources.of(formula, f"{key}.velocity.{axis}")
                    self.components.append(_at_nodes(space, key, nodes, source, axis))
                    is_free[axis] &= ~inside
        self.is_dynamic = is_free.any(axis=0)


def check_all_found(space: Space, prescribed: Sequence[PrescribedNodes]) -> None:
    """Refuse a region that the mesh does not see."""
    for entry in prescribed:
        if not any(space.mesh.comm.gather(len(entry.nodes))):
            raise InputError(
                "lies outside the domain, or is too thin for the mesh. Widen it, or add cells.",
                f"{entry.key}.region",
            )
