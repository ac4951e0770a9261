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


@dataclass(frozen=True)
class InflowNodes:
    """The nodes of one segment's inflow faces."""

    nodes: Array
    """(n,)"""
    points: Array
    """(n, dim)"""
    material: Array
    """(n,): the index of what enters, or BY_REGION"""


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
            name = segment.condition.material
            material = BY_REGION if name is None else materials.index(name)
            self.inflow[faces] = xp.where((outward < -threshold).any(axis=1), material, NO_INFLOW)
            self.is_outflow[faces] = (outward > threshold).any(axis=1)

    def inflow_nodes(self) -> Iterator[InflowNodes]:
        """Yield the nodes at which material enters, segment by segment."""
        for segment in self.segments:
            wall = segment.wall
            material = self.inflow[wall.cells[segment.faces], wall.faces[segment.faces]]
            entered = wall.device.xp.flatnonzero(material != NO_INFLOW)
            nodes = wall.nodes[segment.faces[entered]]
            points = wall.node_points[segment.faces[entered]]
            by_node = material[entered][:, None] + 0 * nodes
            yield InflowNodes(nodes.ravel(), points.reshape(-1, wall.dim), by_node.ravel())
