"""Moving particles through a flow, or onto another mesh, and handing them to their new ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.partition import PointQuery
from gpugeo.particles.locator import ELSEWHERE, Located, Locator
from gpugeo.particles.swarm import Swarm, concatenate_swarms, select_rows


@dataclass(frozen=True)
class StepVelocity:
    """A flow over one step, linear in time. Velocities are (dim, cells, points)."""

    locator: Locator
    first: Array
    last: Array
    step: float
    integrator: str

    @cached_property
    def middle(self) -> Array:
        return (self.first + self.last) / 2

    def reversed(self) -> "StepVelocity":
        return StepVelocity(self.locator, self.last, self.first, -self.step, self.integrator)

    def destinations(self, swarm: Swarm) -> Array:
        """(n, dim), by the midpoint rule or the classical Runge-Kutta method."""

        def stepped(velocity: Array, share: float) -> Array:
            """In the place of `velocity`, which spares a pass over memory."""
            velocity *= share * self.step
            velocity += swarm["position"]
            return velocity

        def sampled(flow: Array, velocity: Array, share: float) -> Array:
            return self.locator.sample(flow, stepped(velocity, share), swarm["cell"])

        velocity = self.locator.interpolate(self.first, swarm["cell"], swarm["place"])
        if self.integrator == "rk2":
            return stepped(sampled(self.middle, velocity, 0.5), 1.0)
        total = velocity.copy()
        for flow, share, weight in (
            (self.middle, 0.5, 2),
            (self.middle, 0.5, 2),
            (self.last, 1, 1),
        ):
            velocity = sampled(flow, velocity, share)
            total += weight * velocity
        return stepped(total, 1 / 6)


def _at(swarm: Swarm, found: Located) -> Swarm:
    return swarm | {
        "position": found.points,
        "cell": found.cells,
        "place": found.places,
        "exit": found.exits,
    }


def relocate(locator: Locator, swarm: Swarm, points: Array) -> Swarm:
    """At `points`, which it takes over, each on the rank that holds it, and in no order.

    The walks start from the swarm's cells. It gains the column `exit`, as in `Located`.
    """
    found = locator.walk(points, swarm["cell"])
    swarm = _at(swarm, found)
    if (strays := locator.strays(found)) is None:
        return swarm
    query, afar = locator.search(points[strays])
    arrived = _at({name: query.to_owners(column[strays]) for name, column in swarm.items()}, afar)
    stayed = select_rows(swarm, locator.device.xp.flatnonzero(found.exits != ELSEWHERE))
    return concatenate_swarms(locator, [stayed, arrived])


def redistribute(locator: Locator, swarm: Swarm, centres: Array) -> Swarm:
    """On another mesh or partition. `centres` (cells, dim) are those of the cells that it names."""
    trees, places = locator.roots_of(centres)
    query = PointQuery(locator.mesh, trees[swarm["cell"]], places[swarm["cell"]])
    swarm = {name: query.to_owners(column) for name, column in swarm.items()}
    swarm = relocate(
        locator, swarm | {"cell": query.cells.astype(np.int32)}, swarm["position"].copy()
    )
    del swarm["exit"]
    return swarm
