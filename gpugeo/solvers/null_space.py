"""What the boundary conditions leave open: the pressure's level, translations and rotations."""

from itertools import combinations

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.vectors import dot, norm


class NullSpace:
    """Found from `free` (nodes, dim) alone, which says where the velocity is not prescribed."""

    def __init__(self, operator: StokesOperator, free: Array) -> None:
        space, device = operator.space, operator.device
        self.operator, self.device, self.free = operator, device, free
        self._centre = [float(line[0] + line[-1]) / 2 for line in space.mesh.edges]
        self._length = max(space.mesh.extent)

        level, self.inflow = device.zeros(operator.size), device.zeros((space.nodes, operator.dim))
        """What each velocity value adds to the flow into the domain: B^T 1."""
        operator.pressure(level)[:, 0] = 1
        operator.add_pressure_force(level[operator.velocities :], self.inflow)
        crossing = device.xp.abs(self.inflow) * free
        nodal_area = space.node_fractions * (space.mesh.total_volume / self._length)
        self.leaky = crossing.max(axis=1) > 1e-6 * nodal_area
        """(nodes,): where fluid may cross a wall freely"""
        self.closed = device.total(self.leaky.astype(np.float64)) == 0

        held = device.xp.flatnonzero(~free.all(axis=1))
        on_walls = [m * ~free[held] for m in self._rigid_motions(space.coordinates()[held])]
        gram = np.array([[device.total(a * b) for a in on_walls] for b in on_walls])
        squares, directions = np.linalg.eigh(gram)
        self._combinations = directions[:, squares <= 1e-13 * squares[-1]].T
        self._weights = space.node_fractions[:, None]
        self.motions: list[Array] = []
        """The rigid motions that no wall resists, orthonormal in the volume mean"""
        for motion in self._unresisted(space):
            self._remove_motions(motion)
            self.motions.append(motion / dot(device, motion, motion * self._weights) ** 0.5)

    def _rigid_motions(self, points: Array) -> list[Array]:
        """Translations and rotations at `points` (n, dim), each (n, dim)."""
        xp, dim = self.device.xp, self.operator.dim
        arms = (points - self.device.asarray(self._centre)) / self._length
        motions = [xp.zeros(points.shape) for _ in range(dim * (dim + 1) // 2)]
        for axis in range(dim):
            motions[axis][:, axis] = 1
        for motion, (a, b) in zip(motions[dim:], combinations(range(dim), 2), strict=True):
            motion[:, a], motion[:, b] = -arms[:, b], arms[:, a]
        return motions

    def _unresisted(self, space: Space) -> list[Array]:
        motions = self._rigid_motions(space.coordinates()) if len(self._combinations) else []
        rows = self._combinations.tolist()
        return [sum(w * m for w, m in zip(row, motions, strict=True)) for row in rows]

    def _remove_motions(self, velocity: Array) -> None:
        for motion in self.motions:
            velocity -= dot(self.device, velocity, motion * self._weights) * motion * self.free

    def pin(self, space: Space, free: Array) -> Array:
        """`free` less one value for each rigid motion, which makes a matrix on `space` regular."""
        free, motions = free.copy(), [(m * free).ravel() for m in self._unresisted(space)]
        while motions:
            motion = motions.pop()
            pivot = int(self.device.xp.abs(motion).argmax())
            free.reshape(-1)[pivot] = False
            motions = [other - motion * (other[pivot] / motion[pivot]) for other in motions]
        return free

    def balance(self, load: Array) -> None:
        """Take out of `load` the trace of net force and torque that quadrature leaves."""
        force = self.operator.velocity(load)
        for motion in self.motions:
            net = dot(self.device, force, motion)
            if abs(net) > 1e-3 * norm(self.device, force) * norm(self.device, motion):
                raise FieldError(
                    "no wall resists the net force or torque on the fluid, so there is no "
                    "solution. Fix a velocity somewhere, or balance the forces.",
                    "flow.walls",
                )
            force -= net * motion * self._weights

    def remove(self, solution: Array) -> None:
        """Leave no net translation or rotation, and in a closed domain a mean pressure of zero."""
        self._remove_motions(self.operator.velocity(solution))
        if self.closed:
            mesh, level = self.operator.space.mesh, self.operator.pressure(solution)[:, 0]
            level -= self.device.total(level * mesh.volume) / mesh.total_volume
