"""The flow's boundary conditions: prescribed velocities and tractions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpugeo.config.declare import Formula
from gpugeo.config.names import axis_names
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.flow import FlowWall
from gpugeo.device import Array
from gpugeo.equations.boundary.segments import (
    BoundarySegment,
    boundary_segments,
    listed_conditions,
    owners,
)
from gpugeo.equations.stokes.hydrostatic import Hydrostatic
from gpugeo.equations.stokes.overburden import Overburden
from gpugeo.errors import FieldError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.constraints import Constraints, without_direction
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.roots import lattice

KEY = "flow.walls"
DEFAULT = FlowWall(kind="free_slip")
CORNER = 0.06
"""Faces whose normals part by more than about 28 degrees meet in an edge, and both count."""


def prescribed(condition: FlowWall, wall: BoundaryFaces) -> Sequence[Formula | None]:
    """The velocity by component, None where it is free or slips along an oblique wall."""
    axes = range(wall.space.mesh.dim)
    if condition.kind == "no_slip":
        return [0.0 for _ in axes]
    if condition.kind == "free_slip":
        return [0.0 if axis == wall.axis else None for axis in axes]
    return condition.velocity or [None for _ in axes]


def _is_permeable(part: BoundarySegment) -> bool:
    velocity = prescribed(part.condition, part.wall)
    across = velocity if part.wall.axis is None else [velocity[part.wall.axis]]
    return part.condition.kind != "free_slip" and any(formula != 0 for formula in across)


class VelocityBoundary:
    def __init__(
        self,
        space: Space,
        walls: Mapping[str, BoundaryFaces],
        conditions: Mapping[str, Any],
        sources: FieldSources,
    ) -> None:
        self.space, self.device, self.sources = space, space.device, sources
        self._walls, self._conditions = walls, conditions
        self.parts = boundary_segments(walls, conditions, KEY, DEFAULT, sources)
        fixed = [
            (part, axis, formula)
            for part in self.parts
            for axis, formula in enumerate(prescribed(part.condition, part.wall))
            if formula is not None
        ]
        # Where walls meet, the component through a wall wins, so that a moving lid does not leak.
        self._fixed = sorted(fixed, key=lambda entry: entry[1] == entry[0].wall.axis)
        free = self.device.xp.ones((space.nodes, space.mesh.dim), dtype=bool)
        for part, axis, _ in fixed:
            space.halo.assign(free[:, axis], part.nodes, False)
        slipping = [
            p for p in self.parts if p.condition.kind == "free_slip" and p.wall.axis is None
        ]
        self._slip = _slip_constraints(space, slipping)
        self.constraints = self._slip.with_mask(free)
        hooked = sources.hooks.defines("wall_velocity")
        self.moving = hooked or any(formula != 0 for _, _, formula in fixed)
        self.unsteady = hooked or any("t" in variables_of(formula) for _, _, formula in fixed)
        pushed = any(
            p.condition.kind == "open" or any(p.condition.traction or ()) for p in self.parts
        )
        self.do_work = self.moving or pushed
        self.permeable = [part for part in self.parts if _is_permeable(part)]
        """The parts through which fluid may pass"""

    def velocities(self, time: float) -> Array:
        """(nodes, dim), zero where free"""
        # The host maps no memory for these zeros until they are written to.
        values = self.device.xp.zeros(self.constraints.free.shape)
        for part, axis, formula in self._fixed if self.moving else ():
            given = part.at_nodes(formula, f"velocity.{axis}", time)
            given = part.filtered("velocity", given, t=time, axis=axis_names(values.shape[1])[axis])
            self.space.halo.assign(values[:, axis], part.nodes, given)
        self._slip.project(values)
        return values

    def add_tractions(
        self, force: Array, hydrostatic: Hydrostatic | Overburden, time: float, filled: Array | None
    ) -> None:
        """To a force (nodes, dim) in which every wall so far bears the hydrostatic pressure; or,
        under a free surface with its `filled` (cells, points), in which none does."""
        for part in self.parts:
            wall, kind = part.wall, part.condition.kind
            if kind == (None if filled is None else "open"):
                pressure = hydrostatic.pressure_at(wall.cells, wall.points) * (-1 if kind else 1)
                for axis, normal in enumerate(wall.normals):
                    force[:, axis] += part.integrate((pressure * normal)[part.faces])
            share = 1.0 if filled is None else filled[wall.cells[part.faces]][:, :1]
            for axis, formula in enumerate(part.condition.traction or ()):
                if formula:
                    force[:, axis] += part.load(formula, f"traction.{axis}", time, share)

    def balance(self, velocities: Array, inflow_weights: Array, time: float) -> None:
        """In a closed domain, make what flows in flow out, or refuse velocities that do not.

        A balanced formula is not quite balanced once interpolated, least so if it jumps. Inflow
        and outflow are then scaled to meet. Both arrays are (nodes, dim).
        """
        xp = self.device.xp
        inflow = velocities * inflow_weights
        own = self.space.halo.owned_part(inflow)
        net, gross = self.device.total(own), self.device.total(xp.abs(own))
        if abs(net) <= 1e-13 * self.device.total(xp.abs(velocities)) * self.device.largest(
            inflow_weights
        ):
            return
        allowed = 1e-3 if self.sources.hooks.defines("wall_velocity") else 0.5
        if abs(net) > 1e-9 * gross and (
            abs(net) > allowed * gross or not self._balances_as_written(time)
        ):
            way = "in" if net > 0 else "out"
            raise FieldError(
                f"the flow through the walls does not sum to zero: a net {abs(net):.4g} goes "
                f"{way}, and the fluid cannot compress. Balance the velocities, or open a wall.",
                KEY,
            )
        crossing = xp.abs(inflow_weights) > 1e-9 * self.device.largest(inflow_weights)
        velocities *= 1 - net / gross * xp.sign(inflow) * crossing

    def _balances_as_written(self, time: float) -> bool:
        """Whether the formulas' net flow vanishes, by the midpoint rule on a fine grid."""
        dim, xp = self.space.mesh.dim, self.device.xp
        samples = 200_000 if dim == 2 else 1000
        net = gross = 0.0
        for name, wall in self._walls.items():
            side = max(
                round(
                    samples
                    / sum(self.device.communicator.gather(len(wall.cells))) ** (1 / (dim - 1))
                ),
                1,
            )
            points, normals, areas = wall.surface((lattice([side] * (dim - 1)) + 0.5) / side)
            listed = listed_conditions(self._conditions, name, KEY, DEFAULT)
            owner = owners(listed, points, self.sources)
            for number, (key, condition) in enumerate(listed):
                components = zip(prescribed(condition, wall), normals, strict=True)
                speeds = (
                    self.sources.of(f, key).unchecked(points, t=time) * n
                    for f, n in components
                    if f
                )
                flow = xp.where(owner == number, sum(speeds) * areas / side ** (dim - 1), 0)
                net, gross = net + self.device.total(flow), gross + self.device.total(xp.abs(flow))
        return abs(net) <= 4 / samples * gross


def _slip_constraints(space: Space, parts: Sequence[BoundarySegment]) -> Constraints:
    """No flow along the mean normal at each node of `parts`, or along each normal at an edge."""
    device, xp, dim = space.device, space.device.xp, space.mesh.dim
    free = xp.ones((space.nodes, dim), dtype=bool)
    if not parts:
        return Constraints(device, free)
    normals = xp.concatenate([p.wall.node_normals[p.faces].reshape(-1, dim) for p in parts])
    # The nearer a face's centre, the better its normal holds at the node.
    sizes = [p.wall.weights[p.faces].sum(axis=1, keepdims=True) ** (1 / (dim - 1)) for p in parts]
    nearness = xp.concatenate(
        [xp.broadcast_to(1 / size, (len(size), 3 ** (dim - 1))).ravel() for size in sizes]
    )
    sums = GroupSums(device, xp.concatenate([p.nodes.ravel() for p in parts]), space.nodes)

    def at_nodes(values: Array) -> Array:
        space.halo.combine(total := sums(values))
        return total

    oblique = xp.flatnonzero(at_nodes(nearness))

    def principal(weights: Any) -> tuple[Array, Array]:
        gram = [
            at_nodes(weights * normals[:, a] * normals[:, b])[oblique]
            for a in range(dim)
            for b in range(dim)
        ]
        return xp.linalg.eigh(xp.stack(gram, axis=1).reshape(-1, dim, dim))

    spread, directions = principal(1.0)[0], principal(nearness)[1]
    projectors = device.zeros((len(oblique), dim, dim)) + device.asarray(np.eye(dim))
    for k in range(dim):
        counts = spread[:, k] > CORNER * spread[:, -1]
        projectors = without_direction(projectors, directions[:, :, k] * counts[:, None])
    return Constraints.of(device, free, oblique, projectors)
