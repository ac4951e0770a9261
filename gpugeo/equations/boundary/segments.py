"""Sharing the faces of the walls among the conditions that a model lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.walls import keyed_parts
from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.inputs.sources import FieldSources


@dataclass(frozen=True)
class BoundarySegment:
    """One condition, and the faces of one wall on which it holds."""

    key: str
    condition: Any
    wall: BoundaryFaces
    faces: Array
    sources: FieldSources

    @property
    def nodes(self) -> Array:
        """(faces, k)"""
        return self.wall.nodes[self.faces]

    @property
    def _node_points(self) -> list[Array]:
        return list(self.wall.node_points[self.faces].transpose(2, 0, 1))

    def at_nodes(self, formula: Formula, name: str, time: float) -> Array:
        """(faces, k)"""
        return self.sources.evaluate(formula, f"{self.key}.{name}", self._node_points, t=time)

    def filtered(self, name: str, values: Array, **fields: Any) -> Array:
        """The velocity or temperature (faces, k) that is held, as the plug-ins would have it."""
        if not self.sources.hooks.defines(f"wall_{name}"):
            return values
        return self.sources.apply_plugins(
            f"wall_{name}", name, values, self._node_points, wall=self.wall.name, **fields
        )

    def load(self, formula: Formula, name: str, time: float, share: Any = 1.0) -> Array:
        """The integral of a formula over these faces, against each test function: (nodes,)."""
        points = [axis[self.faces] for axis in self.wall.points]
        return self.integrate(
            share * self.sources.evaluate(formula, f"{self.key}.{name}", points, t=time)
        )

    def integrate(self, values: Array) -> Array:
        """values: (faces, k) at the quadrature points"""
        whole = self.wall.space.device.zeros(self.wall.weights.shape)
        whole[self.faces] = values
        return self.wall.integrate(whole)


def listed_conditions(
    conditions: Mapping[str, Any], wall: str, path: str, default: Any
) -> list[tuple[str, Any]]:
    """The keys and conditions that bear on a wall, the weakest first."""
    return [
        (path, default),
        *keyed_parts(conditions, "all", path),
        *keyed_parts(conditions, wall, path),
    ]


def owners(
    listed: Sequence[tuple[str, Any]], points: Sequence[Array], sources: FieldSources
) -> Array:
    """For each point, the number of the last listed condition that holds there."""
    owner = sources.device.zeros(points[0].shape, "int32")
    for number, (key, condition) in enumerate(listed):
        where = 1.0 if condition.where is None else condition.where
        owner = sources.device.xp.where(
            sources.evaluate(where, f"{key}.where", points) != 0, number, owner
        )
    return owner


def boundary_segments(
    walls: Mapping[str, BoundaryFaces],
    conditions: Mapping[str, Any],
    path: str,
    default: Any,
    sources: FieldSources,
) -> list[BoundarySegment]:
    parts = []
    for name, wall in walls.items():
        listed = listed_conditions(conditions, name, path, default)
        owner = owners(listed, [axis[:, axis.shape[1] // 2] for axis in wall.points], sources)
        for number, (key, condition) in enumerate(listed):
            faces = sources.device.xp.flatnonzero(owner == number)
            if any(sources.device.communicator.gather(len(faces))):
                parts.append(BoundarySegment(key, condition, wall, faces, sources))
    return parts


def check_all_used(
    parts: Sequence[BoundarySegment], conditions: Mapping[str, Any], path: str
) -> None:
    used = {part.key for part in parts}
    for key, condition in (
        entry for name in conditions for entry in keyed_parts(conditions, name, path)
    ):
        if condition.where is not None and key not in used:
            raise InputError(
                "holds at the centre of no face that a later part leaves. Widen it, or add cells.",
                f"{key}.where",
            )
