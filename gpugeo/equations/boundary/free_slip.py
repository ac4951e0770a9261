"""Free slip along walls that are curved, or oblique to the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.fem.constraints import Constraints, without_direction
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums

EDGE_THRESHOLD = 0.06
"""The ratio of eigenvalues of the sum of n n^T above which a node lies on an edge. It is
tan(a / 2)^2 for two faces whose normals part by a = 28 degrees."""


def slip_constraints(space: Space, segments: Sequence[BoundarySegment]) -> Constraints:
    """Return constraints that forbid flow along the mean normal, or each normal at an edge."""
    device = space.device
    xp = device.xp
    dim = space.mesh.dim
    is_free = xp.ones((space.nodes, dim), dtype=bool)
    if not segments:
        return Constraints(device, is_free)
    normals = xp.concatenate([s.wall.node_normals[s.faces].reshape(-1, dim) for s in segments])
    # The nearer a face's centre, the better its normal holds at the node.
    nearness = xp.concatenate([_inverse_face_sizes(segment) for segment in segments])
    nodes = xp.concatenate([segment.nodes.ravel() for segment in segments])
    sum_by_node = GroupSums(device, nodes, space.nodes)

    def sum_at_nodes(values: Array) -> Array:
        total = sum_by_node(values)
        space.halo.combine(total)
        return total

    slipping = xp.flatnonzero(sum_at_nodes(nearness))

    def principal_normals(weights: Any) -> tuple[Array, Array]:
        """Return the eigenvalues and eigenvectors of the weighted sum of n n^T at each node."""
        entries = [
            sum_at_nodes(weights * normals[:, a] * normals[:, b])[slipping]
            for a in range(dim)
            for b in range(dim)
        ]
        return xp.linalg.eigh(xp.stack(entries, axis=1).reshape(-1, dim, dim))

    eigenvalues = principal_normals(1.0)[0]
    directions = principal_normals(nearness)[1]
    projectors = device.zeros((len(slipping), dim, dim)) + device.asarray(np.eye(dim))
    for k in range(dim):
        is_normal = eigenvalues[:, k] > EDGE_THRESHOLD * eigenvalues[:, -1]
        projectors = without_direction(projectors, directions[:, :, k] * is_normal[:, None])
    return Constraints.of(device, is_free, slipping, projectors)


def _inverse_face_sizes(segment: BoundarySegment) -> Array:
    """Return 1 / (the length of a face's side), once for each of its nodes: (faces k,)."""
    wall = segment.wall
    sizes = wall.weights[segment.faces].sum(axis=1, keepdims=True) ** (1 / (wall.dim - 1))
    return wall.device.xp.broadcast_to(1 / sizes, (len(sizes), 3 ** (wall.dim - 1))).ravel()
