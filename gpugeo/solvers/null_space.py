"""What the boundary conditions leave open: the pressure's level, translations and rotations."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.vectors import Dot, dot, norm

NEARLY_FREE = 1e-5
"""Walls that resist a rigid motion this little, as a polygon does for a circle, do not at all."""


class NullSpace:
    """Found from the constraints on the velocity alone."""

    def __init__(self, operator: StokesOperator, constraints: Constraints) -> None:
        space, device = operator.space, operator.device
        self.operator, self.device, self.constraints = operator, device, constraints
        self._centre = [space.mean(axis) for axis in space.points]
        self._length = (
            max(space.mean((x - c) ** 2) for x, c in zip(space.points, self._centre, strict=True))
            ** 0.5
        )

        inflow = self._inflow()
        crossing, whole = (
            sum(part * part for part in a.T) for a in (constraints.allowed(inflow), inflow)
        )
        nodal_area = space.node_fractions * (space.geometry.total_volume / self._length)
        self.leaky = crossing > 0.1 * whole + (1e-6 * nodal_area) ** 2
        """(nodes,): where fluid may cross a wall freely"""
        self.closed = device.total(self.leaky.astype(np.float64)) == 0
        self.gauge = device.zeros((space.mesh.cells, operator.dim + 1))
        """In a closed domain the pressure's product with these weights is held at zero."""
        self.gauge[:, 0] = space.geometry.volume / space.geometry.total_volume

        self._combinations = self._unresisted_combinations(space)
        self._weights = space.node_shares[:, None]
        self.motions: list[Array] = []
        """The rigid motions that no wall resists, orthonormal in the volume mean"""
        for motion in self._unresisted(space):
            self._remove_motions(motion)
            self.motions.append(motion / dot(device, motion, motion * self._weights) ** 0.5)
        if self.motions and constraints.oblique is not None:
            self.constraints = replace(constraints, projectors=self._admitting_motions(constraints))

    def _inflow(self) -> Array:
        space, dim = self.operator.space, self.operator.dim
        level, inflow = map(self.device.zeros, [(space.mesh.cells, dim + 1), (space.nodes, dim)])
        level[:, 0] = 1
        self.operator.add_pressure_force(level, inflow)
        return inflow

    @cached_property
    def inflow(self) -> Array:
        """What each velocity value adds to the flow into the domain, B^T 1: (nodes, dim)."""
        return self._inflow()

    def _rigid_motions(self, points: Array) -> list[Array]:
        """Translations and rotations at `points` (n, dim), each (n, dim)."""
        xp, dim, periodic = (
            self.device.xp,
            self.operator.dim,
            self.operator.space.mesh.roots.periodic,
        )
        arms = (points - self.device.asarray(self._centre)) / self._length
        planes = [pair for pair in combinations(range(dim), 2) if set(pair).isdisjoint(periodic)]
        motions = [xp.zeros(points.shape) for _ in range(dim + len(planes))]
        for axis in range(dim):
            motions[axis][:, axis] = 1
        for motion, (a, b) in zip(motions[dim:], planes, strict=True):
            motion[:, a], motion[:, b] = -arms[:, b], arms[:, a]
        return motions

    def _unresisted_combinations(self, space: Space) -> np.ndarray:
        constraints, device = self.constraints, self.device
        is_held = ~constraints.free.all(axis=1)
        if constraints.oblique is not None:
            is_held[constraints.oblique] = True
        held = device.xp.flatnonzero(is_held)
        projectors = constraints.blocks(held)
        motions = self._rigid_motions(
            space.mesh.place(*space.mesh.slot_places(space.holders[held]))
        )
        resisted = [m - (projectors * m[:, None, :]).sum(axis=2) for m in motions]
        squares, directions = np.linalg.eigh(
            [[device.total(a * b) for a in resisted] for b in resisted]
        )
        threshold = 1e-13 if constraints.oblique is None else NEARLY_FREE
        return directions[:, squares <= threshold * squares[-1]].T

    def _admitting_motions(self, constraints: Constraints) -> Array:
        """The projectors, tilted by the little that it takes to pass the free motions exactly."""
        xp, projectors = self.device.xp, constraints.projectors
        assert projectors is not None
        motions = [motion[constraints.oblique] for motion in self.motions]
        swept = sum(m[:, :, None] * m[:, None, :] for m in motions)
        # Leading directions of the sum are the motions' first, and then the wall's own.
        directions = xp.linalg.eigh(projectors + 1e6 * swept)[1]
        rank = (projectors * projectors).sum(axis=2).sum(axis=1)
        directions = (
            directions * (xp.arange(self.operator.dim, 0, -1) < rank[:, None] + 0.5)[:, None, :]
        )
        tilted = (directions[:, :, None, :] * directions[:, None, :, :]).sum(axis=3)
        exact = self.device.largest(
            sum(xp.abs(m - (projectors * m[:, None, :]).sum(axis=2)) for m in motions)
        )
        return projectors if exact < 1e-11 else self.device.asarray(tilted)

    def _unresisted(self, space: Space) -> list[Array]:
        motions = self._rigid_motions(space.coordinates()) if len(self._combinations) else []
        rows = self._combinations.tolist()
        return [sum(w * m for w, m in zip(row, motions, strict=True)) for row in rows]

    def _remove_motions(self, velocity: Array) -> None:
        for motion in self.motions:
            velocity -= (
                dot(self.device, velocity, motion * self._weights) * motion * self.constraints.free
            )

    def pin(self, space: Space, constraints: Constraints) -> Constraints:
        """With one more value fixed for each rigid motion, to make a matrix on `space` regular."""
        free = constraints.free.copy()
        motions = [constraints.allowed(motion).ravel() for motion in self._unresisted(space)]
        if not motions:
            return constraints
        while motions:
            motion, dim = motions.pop(), self.operator.dim
            best = int(self.device.xp.abs(motion).argmax())
            values = [float(m[best]) for m in (motion, *motions)]
            offer = abs(values[0]), int(space.keys[best // dim]), best % dim, values
            _, key, axis, (pivot, *others) = max(space.mesh.comm.gather(offer))
            free[:, axis] &= space.keys != key
            motions = [
                other - motion * (value / pivot)
                for other, value in zip(motions, others, strict=True)
            ]
        return constraints.with_mask(free)

    def balance(self, load: Array, strict: bool = True) -> None:
        """Take out of `load` the trace of net force and torque that quadrature leaves."""
        force = self.operator.velocity(load)
        for motion in self.motions:
            own = self.operator.space.halo.owned_part(motion)
            net = dot(self.device, force, own)
            if strict and abs(net) > 1e-3 * norm(self.device, force) * norm(self.device, own):
                raise FieldError(
                    "no wall resists the net force or torque on the fluid, so there is no "
                    "solution. Fix a velocity somewhere, or balance the forces.",
                    "flow.walls",
                )
            force -= net * motion * self.operator.space.node_fractions[:, None]

    def fix_pressure_level(self, pressure: Array) -> None:
        """pressure: (cells, dim + 1)"""
        if self.closed:
            pressure[:, 0] -= self.device.total(pressure * self.gauge)

    def remove(self, solution: Array) -> None:
        """Leave no net translation or rotation, and in a closed domain a levelled pressure."""
        self._remove_motions(self.operator.velocity(solution))
        self.fix_pressure_level(self.operator.pressure(solution))


class WalledStokes:
    """A Stokes operator within oblique walls.

    Their nodal normals let a rigid rotation pass exactly, but also a trace of fluid. So that the
    pressure's level stays exactly free, the mean pressure and the mean divergence are left out.
    """

    def __init__(self, operator: StokesOperator, null_space: NullSpace) -> None:
        self.operator, self.size, self._null_space = operator, operator.size, null_space
        self.space, self.nodal = operator.space, operator.nodal
        device, geometry, self._inflow = operator.device, operator.space.geometry, null_space.inflow
        self._ones, self._shares = (
            device.zeros((len(geometry.volume), operator.dim + 1)) for _ in range(2)
        )
        self._ones[:, 0], self._shares[:, 0] = 1, geometry.volume / geometry.total_volume
        self._dot = Dot(device, self._ones.size)
        self._subtract = device.kernels("projection", DIM=operator.dim).subtract_multiple

    def add(self, vector: Array, result: Array) -> None:
        split, null_space = self.operator.velocities, self._null_space
        self.operator.add(vector, result)
        if null_space.closed:
            self._subtract(split, self._dot(self._shares, vector[split:]), self._inflow, result)
            self._subtract(
                self._ones.size, self._dot(self._ones, result[split:]), self._shares, result[split:]
            )
        null_space.constraints.project(result)
