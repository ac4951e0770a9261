"""Boundary segments: the faces of a wall on which one of the model's conditions holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.walls import wall_conditions_with_keys
from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.inputs.sources import FieldSources


@dataclass(frozen=True)
class BoundarySegment:
    """One condition, and this rank's faces of one wall on which it holds.

    A face has k nodes, and as many quadrature points.
    """

    key: str
    condition: Any
    """A `FlowWall` or a `HeatWall`"""
    wall: BoundaryFaces
    faces: Array
    """(faces,): their numbers among the wall's"""
    sources: FieldSources

    @property
    def nodes(self) -> Array:
        """(faces, k)"""
        return self.wall.nodes[self.faces]

    @property
    def _node_points(self) -> list[Array]:
        return list(self.wall.node_points[self.faces].transpose(2, 0, 1))

    def at_nodes(self, formula: Formula, name: str, time: float) -> Array:
        """Return the formula that the condition has under `name`, at the nodes: (faces, k)."""
        return self.sources.evaluate(formula, f"{self.key}.{name}", self._node_points, t=time)

    def apply_plugins(self, name: str, values: Array, **variables: Any) -> Array:
        """Return the Dirichlet velocity or temperature (faces, k) as the plug-ins change it."""
        hook = f"wall_{name}"
        if not self.sources.hooks.defines(hook):
            return values
        return self.sources.apply_plugins(
            hook, name, values, self._node_points, wall=self.wall.name, **variables
        )

    def load(self, formula: Formula, name: str, time: float, weight: Any = 1.0) -> Array:
        """Return the Neumann load (nodes,) of the formula under `name`, times `weight`."""
        points = [axis[self.faces] for axis in self.wall.points]
        values = self.sources.evaluate(formula, f"{self.key}.{name}", points, t=time)
        return self.integrate(weight * values)

    def integrate(self, values: Array) -> Array:
        """Return the integral of `values` (faces, k) against each test function: (nodes,)."""
        on_whole_wall = self.wall.space.device.zeros(self.wall.weights.shape)
        on_whole_wall[self.faces] = values
        return self.wall.integrate(on_whole_wall)

    def nodal_areas(self) -> Array:
        """Return each node's share of this segment's area: (nodes,)."""
        return self.integrate(self.wall.device.xp.ones(self.nodes.shape))


def conditions_on(
    conditions: Mapping[str, Any], wall: str, path: str, default: Any
) -> list[tuple[str, Any]]:
    """Return the keys and conditions that bear on a wall, the one that wins last."""
    return [
        (path, default),
        *wall_conditions_with_keys(conditions, "all", path),
        *wall_conditions_with_keys(conditions, wall, path),
    ]


def winning_conditions(
    conditions: Sequence[tuple[str, Any]], points: Sequence[Array], sources: FieldSources
) -> Array:
    """Return for each point the index of the last of `conditions` whose `where` holds there."""
    winner = sources.device.zeros(points[0].shape, "int32")
    for index, (key, condition) in enumerate(conditions):
        where = 1.0 if condition.where is None else condition.where
        holds = sources.evaluate(where, f"{key}.where", points) != 0
        winner = sources.device.xp.where(holds, index, winner)
    return winner


def boundary_segments(
    walls: Mapping[str, BoundaryFaces],
    conditions: Mapping[str, Any],
    path: str,
    default: Any,
    sources: FieldSources,
) -> list[BoundarySegment]:
    """Share the walls' faces among the conditions under `path`, by where their centres lie.

    Every rank gets the same segments, though it may have no face of some.
    """
    device = sources.device
    segments = []
    for name, wall in walls.items():
        candidates = conditions_on(conditions, name, path, default)
        centres = [axis[:, axis.shape[1] // 2] for axis in wall.points]
        winner = winning_conditions(candidates, centres, sources)
        for index, (key, condition) in enumerate(candidates):
            faces = device.xp.flatnonzero(winner == index)
            if any(device.communicator.gather(len(faces))):
                segments.append(BoundarySegment(key, condition, wall, faces, sources))
    return segments


def check_all_used(
    segments: Sequence[BoundarySegment], conditions: Mapping[str, Any], path: str
) -> None:
    """Refuse a condition whose `where` has won it no face."""
    used = {segment.key for segment in segments}
    for name in conditions:
        for key, condition in wall_conditions_with_keys(conditions, name, path):
            if condition.where is not None and key not in used:
                raise InputError(
                    "holds at the centre of no face that a later part leaves. Widen it, or add "
                    "cells.",
                    f"{key}.where",
                )
