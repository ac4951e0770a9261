"""Advection of particles, and their migration to the MPI ranks that own their new cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.partition import PointQuery
from gpugeo.particles.locator import NOT_FOUND, Located, Locator
from gpugeo.particles.swarm import Swarm, concatenate_swarms, select_rows


@dataclass(frozen=True)
class StepVelocity:
    """The velocity field during one time step, which is taken to be linear in time."""

    locator: Locator
    first: Array
    """(dim, cells, points): the velocity at the quadrature points when the step starts"""
    last: Array
    """(dim, cells, points): the velocity when the step ends"""
    step: float
    """The length of the time step, dt; negative to trace particles backwards"""
    integrator: str
    """`rk2` for the midpoint rule, or `rk4` for the classical Runge-Kutta method"""

    @cached_property
    def middle(self) -> Array:
        """The velocity halfway through the step: (dim, cells, points)."""
        return (self.first + self.last) / 2

    def reversed(self) -> "StepVelocity":
        """Return the step run backwards in time, which traces particles to where they came from."""
        return StepVelocity(self.locator, self.last, self.first, -self.step, self.integrator)

    def destinations(self, swarm: Swarm) -> Array:
        """Return the particles' positions (n, dim) at the end of the step. Collective.

        With the stage velocities k1 = u(x, t), k2 = u(x + dt k1 / 2, t + dt / 2),
        k3 = u(x + dt k2 / 2, t + dt / 2) and k4 = u(x + dt k3, t + dt), the midpoint rule gives
        x + dt k2, and the classical method x + dt (k1 + 2 k2 + 2 k3 + k4) / 6.
        """

        def advance(velocity: Array, fraction: float) -> Array:
            """Return x + fraction dt velocity. Overwriting `velocity` spares a pass over memory."""
            velocity *= fraction * self.step
            velocity += swarm["position"]
            return velocity

        def next_stage(field: Array, velocity: Array, fraction: float) -> Array:
            """Return `field` at x + fraction dt velocity, overwriting `velocity`."""
            return self.locator.sample(field, advance(velocity, fraction), swarm["cell"])

        velocity = self.locator.interpolate(self.first, swarm["cell"], swarm["place"])
        if self.integrator == "rk2":
            return advance(next_stage(self.middle, velocity, 0.5), 1.0)

        weighted_sum = velocity.copy()
        velocity = next_stage(self.middle, velocity, 0.5)
        weighted_sum += 2 * velocity
        velocity = next_stage(self.middle, velocity, 0.5)
        weighted_sum += 2 * velocity
        weighted_sum += next_stage(self.last, velocity, 1.0)
        return advance(weighted_sum, 1 / 6)


def _with_locations(swarm: Swarm, found: Located) -> Swarm:
    """Return the swarm with the columns that say where its particles are taken from `found`."""
    return swarm | {
        "position": found.points,
        "cell": found.cells,
        "place": found.places,
        "exit": found.exits,
    }


def relocate(locator: Locator, swarm: Swarm, points: Array) -> Swarm:
    """Return the swarm moved to `points` (n, dim), each particle on the rank that owns its cell.

    Each particle is looked for from its old cell. The result is not sorted by cell, and gains the
    column `exit`, which `Located` describes. `points` is overwritten. Collective.
    """
    found = locator.walk(points, swarm["cell"])
    swarm = _with_locations(swarm, found)
    missing = locator.lost_points(found)
    if missing is None:
        return swarm

    query, found_by_owners = locator.search(points[missing])
    received = {name: query.to_owners(column[missing]) for name, column in swarm.items()}
    received = _with_locations(received, found_by_owners)
    staying = select_rows(swarm, locator.device.xp.flatnonzero(found.exits != NOT_FOUND))
    return concatenate_swarms(locator, [staying, received])


def redistribute(locator: Locator, swarm: Swarm, centres: Array) -> Swarm:
    """Return a swarm from another mesh or partition, located on the mesh of `locator`. Collective.

    `centres` (old cells, dim) are the centres of the cells that the column `cell` refers to. Each
    particle is sent to the new cell that contains its old cell's centre, and looked for from there.
    """
    trees, tree_coordinates = locator.locate_in_trees(centres)
    query = PointQuery(locator.mesh, trees[swarm["cell"]], tree_coordinates[swarm["cell"]])
    swarm = {name: query.to_owners(column) for name, column in swarm.items()}
    swarm["cell"] = query.cells.astype(np.int32)
    swarm = relocate(locator, swarm, swarm["position"].copy())
    del swarm["exit"]
    return swarm
