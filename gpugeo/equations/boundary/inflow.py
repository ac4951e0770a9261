"""The faces of the walls through which material can pass, and what comes in there."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.fem.space import Space

SHUT, BY_REGION = -2, -1
STILL = 1e-9
"""Of the greatest speed: a flow through a wall that is only rounding"""
GRAZING = 0.02
"""Of the speed there: a flow through a curved wall that is only the error of its normal"""


class InflowOutflow:
    """`entering` and `leaving` are (cells, 2 dim), for the flow `velocity` (nodes, dim).

    `entering` holds the material's number, BY_REGION or SHUT; `leaving` is true or false.
    """

    def __init__(
        self,
        space: Space,
        parts: Sequence[BoundarySegment],
        materials: Sequence[str],
        velocity: Array,
    ) -> None:
        device, xp, mesh, self.parts = space.device, space.device.xp, space.mesh, parts
        self.entering = xp.full((mesh.cells, 2 * mesh.dim), SHUT, dtype=np.int32)
        self.leaving = device.zeros(self.entering.shape, bool)
        still = STILL * device.largest(xp.abs(velocity)) if parts else 0.0
        for part in parts:
            wall, name, at_wall = part.wall, part.condition.material, velocity[part.nodes]
            outward = (at_wall * wall.node_normals[part.faces]).sum(axis=2)
            least = still + (wall.axis is None) * GRAZING * xp.abs(at_wall).max(axis=2)
            faces = wall.cells[part.faces], wall.faces[part.faces]
            number = BY_REGION if name is None else materials.index(name)
            self.entering[faces] = xp.where((outward < -least).any(axis=1), number, SHUT)
            self.leaving[faces] = (outward > least).any(axis=1)

    def inflow_nodes(self) -> Iterator[tuple[Array, Array, Array]]:
        """Part by part: nodes (n,), their coordinates (n, dim), and what enters at them (n,)."""
        for part in self.parts:
            wall, xp = part.wall, part.wall.device.xp
            numbers = self.entering[wall.cells[part.faces], wall.faces[part.faces]]
            own = xp.flatnonzero(numbers != SHUT)
            nodes, points = wall.nodes[part.faces[own]], wall.node_points[part.faces[own]]
            yield (
                nodes.ravel(),
                points.reshape(-1, wall.dim),
                (numbers[own][:, None] + 0 * nodes).ravel(),
            )
