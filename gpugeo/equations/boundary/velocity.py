"""The flow's boundary conditions: prescribed velocities (Dirichlet) and tractions (Neumann)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.names import axis_names
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.flow import FlowWall
from gpugeo.config.sections.regions import PrescribedVelocity
from gpugeo.device import Array
from gpugeo.equations.boundary.free_slip import slip_constraints
from gpugeo.equations.boundary.prescribed import KinematicRegions
from gpugeo.equations.boundary.segments import (
    BoundarySegment,
    boundary_segments,
    conditions_on,
    winning_conditions,
)
from gpugeo.errors import FieldError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.space import Space
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.rheology.wall_friction import FrictionalFaces
from gpugeo.mesh.roots import lattice
from gpugeo.particles.locator import Locator

KEY = "flow.walls"
FREE_SLIP = FlowWall(kind="free_slip")

# In a closed domain, the net flow through the walls as a share of the gross flow.
ROUNDING = 1e-13
"""Under this it is left alone."""
NEGLIGIBLE_IMBALANCE = 1e-9
"""Under this it is scaled away without a look at the formulas."""
LARGEST_IMBALANCE = 0.5
"""Interpolating a formula that jumps cannot explain more than this."""
LARGEST_PLUGIN_IMBALANCE = 1e-3
"""A plug-in's velocities cannot be sampled finely, so they must balance on the mesh itself."""
LARGEST_REGION_IMBALANCE = 0.05
"""Nor can a kinematic region's edge, which follows the cells, and so may be off by this much."""
BALANCE_SAMPLES = {2: 200_000, 3: 1000}
"""By dimension: the points along each side of a wall at which the formulas' own flow is summed"""


def prescribed_velocity(condition: FlowWall, wall: BoundaryFaces) -> Sequence[Formula | None]:
    """Return the velocity by component; None where it is free, or slips along an oblique wall."""
    axes = range(wall.space.mesh.dim)
    if condition.kind == "no_slip" or (condition.friction and not condition.velocity):
        return [0.0 for _ in axes]
    if condition.kind == "free_slip":
        return [0.0 if axis == wall.axis else None for axis in axes]
    return condition.velocity or [None for _ in axes]


def _is_permeable(segment: BoundarySegment) -> bool:
    velocity = prescribed_velocity(segment.condition, segment.wall)
    across = velocity if segment.wall.axis is None else [velocity[segment.wall.axis]]
    return segment.condition.kind != "free_slip" and any(formula != 0 for formula in across)


def _is_open_base(segment: BoundarySegment) -> bool:
    return segment.condition.kind == "open" and segment.wall.name == "bottom"


@dataclass(frozen=True)
class _DirichletComponent:
    segment: BoundarySegment
    axis: int
    formula: Formula


class VelocityBoundary:
    """The conditions on all walls and in kinematic regions: the constraints, and the loads."""

    def __init__(
        self,
        space: Space,
        walls: Mapping[str, BoundaryFaces],
        conditions: Mapping[str, Any],
        sources: FieldSources,
        prescribed_regions: Sequence[PrescribedVelocity] = (),
    ) -> None:
        regions = KinematicRegions(space, prescribed_regions, sources)
        self.regions = regions
        self.space = space
        self.device = space.device
        self._sources = sources
        self._walls = walls
        self._conditions = conditions
        self.segments = boundary_segments(walls, conditions, KEY, FREE_SLIP, sources)
        dirichlet = [
            _DirichletComponent(segment, axis, formula)
            for segment in self.segments
            for axis, formula in enumerate(prescribed_velocity(segment.condition, segment.wall))
            if formula is not None
        ]
        # Where walls meet, the component through a wall wins, so that a moving lid does not leak.
        self._dirichlet = sorted(dirichlet, key=lambda c: c.axis == c.segment.wall.axis)
        is_free = self.device.xp.ones((space.nodes, space.mesh.dim), dtype=bool)
        for component in dirichlet:
            space.halo.assign(is_free[:, component.axis], component.segment.nodes, False)
        for prescribed in regions.components:
            space.halo.assign(is_free[:, prescribed.axis], prescribed.nodes, False)
        oblique = [
            s for s in self.segments if s.condition.kind == "free_slip" and s.wall.axis is None
        ]
        self._slip = slip_constraints(space, oblique)
        self.constraints = self._slip.with_mask(is_free)
        self._has_plugin = sources.hooks.defines("wall_velocity")
        self.moving = self._has_plugin or any(c.formula != 0 for c in dirichlet)
        self.moving |= bool(regions.components)
        """Whether any prescribed velocity may be other than zero"""
        self.unsteady = self._has_plugin or any("t" in variables_of(c.formula) for c in dirichlet)
        self.unsteady |= any("t" in prescribed.source.reads for prescribed in regions.components)
        """Whether any prescribed velocity may change with time"""
        has_traction = any(
            s.condition.kind == "open" or any(s.condition.traction or ()) for s in self.segments
        )
        self.has_open_base = any(map(_is_open_base, self.segments))
        self.open_sides = [
            s
            for s in self.segments
            if s.condition.kind == "open" and s.wall.name not in ("bottom", "top")
        ]
        self.frictional = [
            FrictionalFaces(s.condition.friction, s.wall, s.faces)
            for s in self.segments
            if s.condition.friction
        ]
        self.does_work = self.moving or has_traction
        self.permeable = [s for s in self.segments if _is_permeable(s) or self._is_crossed(s)]
        """The segments through which fluid may flow in or out"""

    def _is_crossed(self, segment: BoundarySegment) -> bool:
        """Return whether a kinematic region may move through the segment."""
        if self.regions.is_dynamic is None or segment.wall.axis is None:
            return False
        is_kinematic = ~self.regions.is_dynamic[segment.wall.cells[segment.faces]]
        moves_across = any(
            prescribed.axis == segment.wall.axis and not prescribed.is_zero
            for prescribed in self.regions.components
        )
        return moves_across and self.device.total(is_kinematic * 1.0) > 0

    def velocities(self, time: float) -> Array:
        """Return the Dirichlet values (nodes, dim), with zero where the velocity is free."""
        # The host maps no memory for these zeros until they are written to.
        velocities = self.device.xp.zeros(self.constraints.free.shape)
        if self.moving:
            for component in self._dirichlet:
                self._assign(velocities, component, time)
        for prescribed in self.regions.components:
            prescribed.assign(self.space, velocities[:, prescribed.axis], time)
        is_dynamic = self.regions.is_dynamic
        if is_dynamic is not None:
            # Beside a region, a wall keeps its own normal velocity, or the fluid there would leak.
            for component in self._dirichlet:
                segment = component.segment
                if component.axis == segment.wall.axis:
                    beside = self.device.xp.flatnonzero(
                        is_dynamic[segment.wall.cells[segment.faces]]
                    )
                    shortened = replace(segment, faces=segment.faces[beside])
                    self._assign(velocities, replace(component, segment=shortened), time)
        self._slip.project(velocities)
        return velocities

    def _assign(self, velocities: Array, component: _DirichletComponent, time: float) -> None:
        segment = component.segment
        axis_name = axis_names(self.space.mesh.dim)[component.axis]
        values = segment.at_nodes(component.formula, f"velocity.{component.axis}", time)
        values = segment.apply_plugins("velocity", values, t=time, axis=axis_name)
        self.space.halo.assign(velocities[:, component.axis], segment.nodes, values)

    def add_tractions(
        self,
        force: Array,
        lithostatic: Callable[[Array, list[Array]], Array] | None,
        time: float,
        rock_fraction: Array | None = None,
    ) -> None:
        """Add the tractions that the model gives to a nodal `force` (nodes, dim), in place.

        Under a fixed top `force` has the `lithostatic` pressure on every wall so far, and these
        walls are relieved of it. It is a function of points in cells. Under a free surface the
        tractions act on the `rock_fraction` (cells, points) alone.
        """
        for segment in self.segments:
            wall = segment.wall
            if lithostatic and segment.condition.kind is None:
                _add_normal_traction(force, segment, lithostatic(wall.cells, wall.points))
            in_rock = 1.0
            if rock_fraction is not None:
                in_rock = rock_fraction[wall.cells[segment.faces]][:, :1]
            for axis, formula in enumerate(segment.condition.traction or ()):
                if formula:
                    force[:, axis] += segment.load(formula, f"traction.{axis}", time, in_rock)

    def press_base(self, force: Array, pressure: float) -> None:
        """Add a uniform `pressure` on the open part of the bottom to a nodal `force`, in place."""
        for segment in filter(_is_open_base, self.segments):
            _add_normal_traction(force, segment, 0 * segment.wall.weights - pressure)

    def press_open_sides(self, force: Array, pressure: Array, locator: Locator) -> None:
        """Add a `pressure` (cells, points) on the open side walls to a nodal `force`, in place."""
        for segment in self.open_sides:
            wall = segment.wall
            on_wall = locator.interpolate(pressure, *wall.point_places)
            _add_normal_traction(force, segment, -on_wall.reshape(wall.weights.shape))

    def balance(self, velocities: Array, inflow_weights: Array, time: float) -> None:
        """In a closed domain, make what flows in flow out, or refuse velocities that do not.

        A balanced formula is not quite balanced once interpolated, least so if it jumps. Inflow
        and outflow are then scaled to meet, in place. Both arrays are (nodes, dim).
        """
        device = self.device
        xp = device.xp
        inflow = velocities * inflow_weights
        owned_inflow = self.space.halo.owned_part(inflow)
        net = device.total(owned_inflow)
        gross = device.total(xp.abs(owned_inflow))
        if abs(net) <= ROUNDING * device.total(xp.abs(velocities)) * device.largest(inflow_weights):
            return
        if abs(net) > NEGLIGIBLE_IMBALANCE * gross and not self._is_explained(net / gross, time):
            way = "in" if net > 0 else "out"
            edges = (
                "walls and the prescribed regions' edges" if self.regions.components else "walls"
            )
            raise FieldError(
                f"the flow through the {edges} does not sum to zero: a net {abs(net):.4g} goes "
                f"{way}, and the fluid cannot compress. Balance the velocities, or open a wall.",
                KEY,
            )
        is_normal = xp.abs(inflow_weights) > NEGLIGIBLE_IMBALANCE * device.largest(inflow_weights)
        velocities *= 1 - net / gross * xp.sign(inflow) * is_normal

    def _is_explained(self, imbalance: float, time: float) -> bool:
        """Return whether the mesh alone can account for this share of net in the gross flow."""
        if self.regions.components:
            return abs(imbalance) <= LARGEST_REGION_IMBALANCE
        allowed = LARGEST_PLUGIN_IMBALANCE if self._has_plugin else LARGEST_IMBALANCE
        return abs(imbalance) <= allowed and self._formulas_balance(time)

    def _formulas_balance(self, time: float) -> bool:
        """Return whether the formulas' net flow vanishes, by the midpoint rule on a fine grid."""
        device = self.device
        dim = self.space.mesh.dim
        samples = BALANCE_SAMPLES[dim]
        net = 0.0
        gross = 0.0
        for name, wall in self._walls.items():
            faces = sum(device.communicator.gather(len(wall.cells)))
            per_side = max(round(samples / faces ** (1 / (dim - 1))), 1)
            midpoints = (lattice([per_side] * (dim - 1)) + 0.5) / per_side
            points, normals, areas = wall.surface(midpoints)
            candidates = conditions_on(self._conditions, name, KEY, FREE_SLIP)
            winner = winning_conditions(candidates, points, self._sources)
            for index, (key, condition) in enumerate(candidates):
                components = zip(prescribed_velocity(condition, wall), normals, strict=True)
                normal_speed = sum(
                    self._sources.of(formula, key).unchecked(points, t=time) * normal
                    for formula, normal in components
                    if formula
                )
                flow = normal_speed * areas / per_side ** (dim - 1)
                flow = device.xp.where(winner == index, flow, 0)
                net += device.total(flow)
                gross += device.total(device.xp.abs(flow))
        # Each jump of a formula costs the rule up to one sample's flow; this allows for four.
        return abs(net) <= 4 / samples * gross


def _add_normal_traction(force: Array, segment: BoundarySegment, traction: Array) -> None:
    """Add an outward `traction`, given on all the wall's faces, over the segment's own."""
    for axis, normal in enumerate(segment.wall.normals):
        force[:, axis] += segment.integrate((traction * normal)[segment.faces])
