"""The flow's boundary conditions: prescribed velocities and tractions."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.formula import variables_of
from gpugeo.config.physics import FlowWall
from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.space import Space
from gpugeo.fem.walls import WallFaces
from gpugeo.physics.formulas import Formulas
from gpugeo.physics.hydrostatic import Hydrostatic
from gpugeo.physics.wall_parts import listed_conditions, owners, wall_parts

KEY = "flow.walls"
DEFAULT = FlowWall(kind="free_slip")


def prescribed(condition: FlowWall, wall: WallFaces) -> Sequence[Formula | None]:
    """The velocity by component, None where it is free."""
    axes = range(wall.space.mesh.dim)
    if condition.kind == "no_slip":
        return [0.0 for _ in axes]
    if condition.kind == "free_slip":
        return [0.0 if axis == wall.axis else None for axis in axes]
    return condition.velocity or [None for _ in axes]


class FlowWalls:
    def __init__(
        self,
        space: Space,
        walls: Mapping[str, WallFaces],
        conditions: Mapping[str, Any],
        formulas: Formulas,
    ) -> None:
        self.space, self.device, self.formulas = space, space.device, formulas
        self._walls, self._conditions = walls, conditions
        self.parts = wall_parts(walls, conditions, KEY, DEFAULT, formulas)
        fixed = [
            (part, axis, formula)
            for part in self.parts
            for axis, formula in enumerate(prescribed(part.condition, part.wall))
            if formula is not None
        ]
        # Where walls meet, the component through a wall wins, so that a moving lid does not leak.
        self._fixed = sorted(fixed, key=lambda entry: entry[1] == entry[0].wall.axis)
        self.free = self.device.xp.ones((space.nodes, space.mesh.dim), dtype=bool)
        for part, axis, _ in fixed:
            self.free[:, axis][part.nodes] = False
        self.moving = any(formula != 0 for _, _, formula in fixed)
        self.unsteady = any("t" in variables_of(formula) for _, _, formula in fixed)
        pushed = any(
            p.condition.kind == "open" or any(p.condition.traction or ()) for p in self.parts
        )
        self.do_work = self.moving or pushed

    def velocities(self, time: float) -> Array:
        """(nodes, dim), zero where free"""
        values = self.device.zeros(self.free.shape)
        for part, axis, formula in self._fixed if self.moving else ():
            values[:, axis][part.nodes] = part.at_nodes(formula, f"velocity.{axis}", time)
        return values

    def add_tractions(self, force: Array, hydrostatic: Hydrostatic, time: float) -> None:
        """force: (nodes, dim)"""
        for part in self.parts:
            wall = part.wall
            if part.condition.kind == "open":
                pressure = hydrostatic.on_wall(wall)[part.faces]
                force[:, wall.axis] -= wall.outward * part.integrate(pressure)
            for axis, formula in enumerate(part.condition.traction or ()):
                if formula:
                    force[:, axis] += part.load(formula, f"traction.{axis}", time)

    def balance(self, velocities: Array, inflow_weights: Array, time: float) -> None:
        """In a closed domain, make what flows in flow out, or refuse velocities that do not.

        A balanced formula is not quite balanced once interpolated, least so if it jumps. Inflow
        and outflow are then scaled to meet. Both arrays are (nodes, dim).
        """
        xp = self.device.xp
        inflow = velocities * inflow_weights
        net, gross = self.device.total(inflow), self.device.total(xp.abs(inflow))
        if abs(net) <= 1e-13 * self.device.total(xp.abs(velocities)) * self.device.largest(
            inflow_weights
        ):
            return
        if abs(net) > 1e-9 * gross and (
            abs(net) > 0.5 * gross or not self._balances_as_written(time)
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
        mesh, xp = self.space.mesh, self.device.xp
        samples = 200_000 if mesh.dim == 2 else 1000
        net = gross = 0.0
        for name, wall in self._walls.items():
            along = (xp.arange(samples) + 0.5) / samples
            lines = [
                float(e[0]) + size * along for e, size in zip(mesh.edges, mesh.extent, strict=True)
            ]
            lines[wall.axis] = xp.full(1, float(mesh.edges[wall.axis][-wall.side]))
            points = xp.meshgrid(*lines)
            listed = listed_conditions(self._conditions, name, KEY, DEFAULT)
            owner = owners(listed, points, self.formulas)
            for number, (key, condition) in enumerate(listed):
                if formula := prescribed(condition, wall)[wall.axis]:
                    speed = xp.where(
                        owner == number, self.formulas.unchecked(formula, key, points, t=time), 0
                    )
                    net += wall.outward * wall.area * float(speed.mean())
                    gross += wall.area * float(xp.abs(speed).mean())
        return abs(net) <= 4 / samples * gross
