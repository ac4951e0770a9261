"""Inflow and outflow boundaries: the faces that material crosses, and what comes in there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.fem.space import Space

NO_INFLOW = -2
BY_REGION = -1
"""What enters is the material whose region holds the place of entry."""
ROUNDING = 1e-9
"""Relative to the greatest speed: a flow through a wall that is only rounding"""
GRAZING = 0.02
"""Relative to the speed there: a flow through a curved wall that is only the error of its normal"""
JUST_INSIDE = 1e-3
"""In cell widths: how far inside its wall a place of entry is taken to be. A region that ends on
the wall then holds it, also if it leaves out its own edge or the cells only approximate a curve."""


@dataclass(frozen=True)
class Crossing:
    """The flow through one segment, at its faces' quadrature points. Each is (faces, k)."""

    segment: BoundarySegment
    inward_speed: Array
    """The normal velocity, which is negative where the fluid leaves"""
    entry_points: Array
    """(faces * k, dim): the points, moved just inside the wall"""
    material: Array
    """(faces * k,): the index of what enters, or BY_REGION"""


class InflowOutflow:
    """The direction in which one flow crosses each permeable face."""

    def __init__(
        self,
        space: Space,
        permeable: Sequence[BoundarySegment],
        materials: Sequence[str],
        velocity: Array,
    ) -> None:
        """Take the segments that fluid may cross, and the nodal `velocity` (nodes, dim)."""
        device = space.device
        xp = device.xp
        mesh = space.mesh
        self.segments = permeable
        self._materials = materials
        self._velocity = velocity
        self.inflow = xp.full((mesh.cells, 2 * mesh.dim), NO_INFLOW, dtype=np.int32)
        """(cells, faces of a cell): the index of the material that enters, or a constant above"""
        self.is_outflow = device.zeros(self.inflow.shape, bool)
        rounding = ROUNDING * device.largest(xp.abs(velocity)) if permeable else 0.0
        for segment in permeable:
            wall = segment.wall
            at_wall = velocity[segment.nodes]
            outward = (at_wall * wall.node_normals[segment.faces]).sum(axis=2)
            threshold = rounding + (wall.axis is None) * GRAZING * xp.abs(at_wall).max(axis=2)
            faces = (wall.cells[segment.faces], wall.faces[segment.faces])
            material = self._material_of(segment)
            self.inflow[faces] = xp.where((outward < -threshold).any(axis=1), material, NO_INFLOW)
            self.is_outflow[faces] = (outward > threshold).any(axis=1)

    def crossings(self) -> Iterator[Crossing]:
        """Yield the flow through each permeable segment."""
        for segment in self.segments:
            wall = segment.wall
            xp = wall.device.xp
            faces = segment.faces
            normals = [normal[faces] for normal in wall.normals]
            velocity = [wall.values(component.copy())[faces] for component in self._velocity.T]
            inward_speed = -sum(u * normal for u, normal in zip(velocity, normals, strict=True))
            depth = JUST_INSIDE * wall.space.geometry.widths[wall.cells[faces]].min(axis=1)[:, None]
            inside = [x[faces] - depth * n for x, n in zip(wall.points, normals, strict=True)]
            points = xp.stack([x.ravel() for x in inside], axis=1)
            material = xp.full(len(points), self._material_of(segment), dtype=np.int32)
            yield Crossing(segment, inward_speed, points, material)

    def _material_of(self, segment: BoundarySegment) -> int:
        name = segment.condition.material
        return BY_REGION if name is None else self._materials.index(name)
