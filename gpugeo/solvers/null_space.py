"""The null space of the Stokes system: a constant pressure, translations and rotations."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.vectors import Dot, dot, norm

FREE_MODE_TOLERANCE = 1e-13
"""A rigid motion is free if its squared violation of the constraints is at most this fraction of
the largest among rigid motions. Walls along the axes leave only rounding error."""
OBLIQUE_FREE_MODE_TOLERANCE = 1e-5
"""That fraction with oblique walls, where a polygon slightly resists the rotation of its circle."""
OPEN_FLUX_FRACTION = 0.1
"""A node is open if its free directions hold more than this fraction of its squared normal."""
NEGLIGIBLE_AREA_FRACTION = 1e-6
"""A node's area-weighted normal counts as zero under this fraction of its volume over the domain's
radius. That is so at interior nodes."""
RIGID_MODE_WEIGHT = 1e6
"""How much the free rigid motions outweigh a wall's own tangents, when its projector is tilted."""
TANGENCY_TOLERANCE = 1e-11
"""Projectors that change the free rigid motions by less than this are not tilted."""
LEVEL_TOLERANCE = 1e-4
"""A rigid motion of unit size lifts nothing if its mean square uplift is under this."""
NET_FORCE_TOLERANCE = 1e-3
"""A net force or torque above this fraction of the forces is no mere quadrature error."""


class _Pivot(NamedTuple):
    """One rank's candidate for the velocity value to pin. The greatest over all ranks is taken."""

    magnitude: float
    node_key: int
    axis: int
    values: list[float]
    """The value there of the mode to pin, and then of each mode that remains."""


def _squared_lengths(vectors: Array) -> Array:
    """Return |v|^2, (n,), of `vectors` (n, dim)."""
    return sum(component * component for component in vectors.T)


def _constrained_part(projectors: Array, vectors: Array) -> Array:
    """Return (I - P) v for `projectors` (n, dim, dim) and `vectors` (n, dim)."""
    return vectors - (projectors * vectors[:, None, :]).sum(axis=2)


class NullSpace:
    """The modes that the boundary conditions leave undetermined, and the means to remove them.

    They are found from the Dirichlet constraints on the velocity. Where the operator damps uplift,
    which `resists_uplift` says, a rigid motion that lifts the fluid is no longer one of them.
    """

    def __init__(
        self, operator: StokesOperator, constraints: Constraints, has_pressure: Array | None = None
    ) -> None:
        """`has_pressure` (cells,) is false where the velocity is prescribed throughout a cell."""
        space = operator.space
        device = operator.device
        self.operator = operator
        self._has_pressure = has_pressure
        self.device = device
        self.constraints = constraints
        """The constraints given, with oblique walls tilted to admit the free rigid motions."""
        self._centroid = [space.mean(coordinate) for coordinate in space.points]
        variances = [
            space.mean((coordinate - centre) ** 2)
            for coordinate, centre in zip(space.points, self._centroid, strict=True)
        ]
        self._radius = max(variances) ** 0.5

        self.is_open_node = self._find_open_nodes()
        """(nodes,): where fluid may cross the boundary freely."""
        self.closed = device.total(self.is_open_node.astype(np.float64)) == 0
        """Whether there is no such node, so that a constant pressure is a null mode."""
        self.gauge = device.zeros((space.mesh.cells, operator.dim + 1))
        """In a closed domain the pressure's dot product with these weights is kept at zero."""
        self.gauge[:, 0] = space.geometry.volume / space.geometry.total_volume

        self.resists_uplift = False
        self._free_combinations, self._level_count = self._level_first(
            self._find_free_combinations()
        )
        self._node_weights = space.node_shares[:, None]
        self.rigid_modes: list[Array] = []
        """The rigid motions that no wall resists, each (nodes, dim), orthonormal in the mean.
        Those that lift nothing come first."""
        for motion in self._free_motions(space):
            self._remove_rigid_modes(motion)
            mean_square = dot(device, motion, motion * self._node_weights)
            self.rigid_modes.append(motion / mean_square**0.5)
        if self.rigid_modes and constraints.oblique is not None:
            self.constraints = replace(constraints, projectors=self._tilted_projectors())

    def unit_pressure(self) -> Array:
        """Return the modes (cells, dim + 1) of a pressure of 1, in the cells that have one."""
        pressure = self.device.zeros((self.operator.space.mesh.cells, self.operator.dim + 1))
        pressure[:, 0] = 1 if self._has_pressure is None else self._has_pressure
        return pressure

    def mean_weights(self) -> Array:
        """Return the weights (cells, dim + 1) that give the mean pressure over those cells."""
        geometry = self.operator.space.geometry
        volumes = self.unit_pressure() * geometry.volume[:, None]
        total = geometry.total_volume if self._has_pressure is None else self.device.total(volumes)
        return volumes / (total or 1.0)

    @cached_property
    def inflow(self) -> Array:
        """What each velocity value adds to the flow into the domain, B^T 1: (nodes, dim)."""
        return self._inward_normals()

    def _inward_normals(self) -> Array:
        """Return the force of a unit pressure: the nodes' inward normals, times their areas."""
        space = self.operator.space
        normals = self.device.zeros((space.nodes, self.operator.dim))
        self.operator.add_pressure_force(self.unit_pressure(), normals)
        return normals

    def _find_open_nodes(self) -> Array:
        """Return the mask, (nodes,), of boundary nodes whose normal velocity is not prescribed."""
        space = self.operator.space
        # `inflow` would keep the array, which most runs never need again.
        normals = self._inward_normals()
        free_part = _squared_lengths(self.constraints.free_part(normals))
        whole = _squared_lengths(normals)
        nodal_area = space.node_fractions * (space.geometry.total_volume / self._radius)
        return free_part > OPEN_FLUX_FRACTION * whole + (NEGLIGIBLE_AREA_FRACTION * nodal_area) ** 2

    def _rigid_motions(self, points: Array) -> list[Array]:
        """Return the translations and then the rotations at `points` (n, dim), each (n, dim).

        A rotation that involves a periodic axis is left out.
        """
        xp = self.device.xp
        dim = self.operator.dim
        periodic_axes = self.operator.space.mesh.roots.periodic
        offsets = (points - self.device.asarray(self._centroid)) / self._radius
        motions = []
        for axis in range(dim):
            translation = xp.zeros(points.shape)
            translation[:, axis] = 1
            motions.append(translation)
        for first, second in combinations(range(dim), 2):
            if first in periodic_axes or second in periodic_axes:
                continue
            rotation = xp.zeros(points.shape)
            rotation[:, first] = -offsets[:, second]
            rotation[:, second] = offsets[:, first]
            motions.append(rotation)
        return motions

    def _find_free_combinations(self) -> np.ndarray:
        """Return the combinations of `_rigid_motions` that satisfy the constraints, one a row.

        They are the null vectors of the Gram matrix of the motions' violations at Dirichlet nodes.
        """
        space = self.operator.space
        constraints = self.constraints
        is_dirichlet = ~constraints.free.all(axis=1)
        tolerance = FREE_MODE_TOLERANCE
        if constraints.oblique is not None:
            is_dirichlet[constraints.oblique] = True
            tolerance = OBLIQUE_FREE_MODE_TOLERANCE
        nodes = self.device.xp.flatnonzero(is_dirichlet)
        projectors = constraints.blocks(nodes)
        points = space.mesh.place(*space.mesh.slot_places(space.representatives[nodes]))
        motions = self._rigid_motions(points)
        violations = [_constrained_part(projectors, motion) for motion in motions]
        gram = [[self.device.total(left * right) for left in violations] for right in violations]
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        return eigenvectors[:, eigenvalues <= tolerance * eigenvalues[-1]].T

    def _level_first(self, combinations: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the span of `combinations`, motions that lift nothing first, and their count."""
        if not len(combinations):
            return combinations, 0
        space = self.operator.space
        centre = space.point_shape[1] // 2
        points = self.device.xp.stack([axis[:, centre] for axis in space.points], axis=1)
        up = self.device.xp.stack([axis[:, centre] for axis in space.geometry.up], axis=1)
        uplifts = [(motion * up).sum(axis=1) for motion in self._rigid_motions(points)]
        gram = np.array([[self.device.total(a * b) for a in uplifts] for b in uplifts])
        lifts, mixtures = np.linalg.eigh(combinations @ gram @ combinations.T)
        level_count = int((lifts < LEVEL_TOLERANCE * space.mesh.total_cells).sum())
        is_mixed = 0 < level_count < len(combinations)
        return (mixtures.T @ combinations if is_mixed else combinations), level_count

    @property
    def lifting_modes(self) -> list[Array]:
        """Those of the `rigid_modes` that lift the fluid somewhere."""
        return self.rigid_modes[self._level_count :]

    def _count_of_modes(self, may_lift: bool) -> int:
        return self._level_count if may_lift else len(self._free_combinations)

    def _free_motions(self, space: Space) -> list[Array]:
        """Return the rigid motions that no wall resists, at the nodes of any `space`."""
        count = self._count_of_modes(self.resists_uplift)
        if not count:
            return []
        motions = self._rigid_motions(space.coordinates())
        return [
            sum(weight * motion for weight, motion in zip(weights, motions, strict=True))
            for weights in self._free_combinations[:count].tolist()
        ]

    def _tilted_projectors(self) -> Array:
        """Return the oblique walls' projectors, tilted just enough to admit the rigid modes."""
        xp = self.device.xp
        projectors = self.constraints.projectors
        assert projectors is not None
        modes = [mode[self.constraints.oblique] for mode in self.rigid_modes]
        outer_products = sum(mode[:, :, None] * mode[:, None, :] for mode in modes)
        # The leading eigenvectors of this sum are the modes' directions, and then the wall's own
        # tangents. They come last, and each node keeps as many as it had free directions.
        directions = xp.linalg.eigh(projectors + RIGID_MODE_WEIGHT * outer_products)[1]
        ranks = (projectors * projectors).sum(axis=2).sum(axis=1)
        is_kept = xp.arange(self.operator.dim, 0, -1) < ranks[:, None] + 0.5
        directions = directions * is_kept[:, None, :]
        tilted = (directions[:, :, None, :] * directions[:, None, :, :]).sum(axis=3)

        violation = sum(xp.abs(_constrained_part(projectors, mode)) for mode in modes)
        if self.device.largest(violation) < TANGENCY_TOLERANCE:
            return projectors
        return self.device.asarray(tilted)

    def _remove_rigid_modes(self, velocity: Array) -> None:
        for mode in self.rigid_modes[: self._count_of_modes(self.resists_uplift)]:
            amplitude = dot(self.device, velocity, mode * self._node_weights)
            velocity -= amplitude * mode * self.constraints.free

    def pin(self, space: Space, constraints: Constraints) -> Constraints:
        """Return `constraints` with one more velocity value fixed for each free rigid motion.

        That makes the stiffness matrix on `space` invertible. The values are the pivots of a
        Gaussian elimination on the motions.
        """
        motions = [constraints.free_part(motion).ravel() for motion in self._free_motions(space)]
        if not motions:
            return constraints
        dim = self.operator.dim
        free = constraints.free.copy()
        while motions:
            motion = motions.pop()
            index = int(self.device.xp.abs(motion).argmax())
            node, axis = divmod(index, dim)
            values = [float(vector[index]) for vector in (motion, *motions)]
            candidate = _Pivot(abs(values[0]), int(space.keys[node]), axis, values)
            pivot = max(space.mesh.comm.gather(candidate))
            free[:, pivot.axis] &= space.keys != pivot.node_key
            pivot_value, *other_values = pivot.values
            motions = [
                other - motion * (value / pivot_value)
                for other, value in zip(motions, other_values, strict=True)
            ]
        return constraints.with_mask(free)

    def balance(self, rhs: Array, strict: bool = True, may_lift: bool = False) -> None:
        """Take out of `rhs` the small net force and torque that quadrature leaves.

        If `strict`, a large one is an error, since the problem then has no solution. If the load
        `may_lift` the fluid, the part of it that would is left.
        """
        device = self.device
        space = self.operator.space
        force = self.operator.velocity(rhs)
        for mode in self.rigid_modes[: self._count_of_modes(may_lift)]:
            owned = space.halo.owned_part(mode)
            net = dot(device, force, owned)
            if strict:
                allowed = NET_FORCE_TOLERANCE * norm(device, force) * norm(device, owned)
                if abs(net) > allowed:
                    raise FieldError(
                        "no wall resists the net force or torque on the fluid, so there is no "
                        "solution. Fix a velocity somewhere, or balance the forces.",
                        "flow.walls",
                    )
            force -= net * mode * space.node_fractions[:, None]

    def fix_pressure_level(self, pressure: Array) -> None:
        """In a closed domain, shift `pressure` (cells, dim + 1) so that `gauge` reads zero."""
        if self.closed:
            pressure[:, 0] -= self.device.total(pressure * self.gauge)

    def remove(self, solution: Array) -> None:
        """Take the free rigid motions out of `solution`, and fix its pressure's level."""
        self._remove_rigid_modes(self.operator.velocity(solution))
        self.fix_pressure_level(self.operator.pressure(solution))


class ConstrainedStokes:
    """The Stokes operator in a domain with oblique walls, projected onto their tangents.

    The walls' nodal normals admit a rigid rotation exactly, but also let a little fluid through.
    So that a constant pressure stays an exact null mode, the mean pressure and the mean divergence
    are left out of the system.
    """

    def __init__(self, operator: StokesOperator, null_space: NullSpace) -> None:
        device = operator.device
        self.operator = operator
        self.space = operator.space
        self.size = operator.size
        self.nodal_size = operator.nodal_size
        self._null_space = null_space
        self._inflow = null_space.inflow
        self._unit_pressure = null_space.unit_pressure()
        self._volume_fractions = null_space.mean_weights()
        self._dot = Dot(device, self._unit_pressure.size)
        self._subtract = device.kernels("projection", DIM=operator.dim).subtract_multiple

    def add(self, vector: Array, result: Array) -> None:
        """Set result = K vector, given a result of zeros."""
        velocities = self.operator.velocities
        self.operator.add(vector, result)
        if self._null_space.closed:
            mean_pressure = self._dot(self._volume_fractions, vector[velocities:])
            self._subtract(velocities, mean_pressure, self._inflow, result)
            continuity = result[velocities:]
            net_inflow = self._dot(self._unit_pressure, continuity)
            self._subtract(self._unit_pressure.size, net_inflow, self._volume_fractions, continuity)
        self._null_space.constraints.project(result)
