"""Coarse meshes around a centre: the annulus, the spherical shell, and sectors of both."""

import math
from collections.abc import Sequence

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import lattice

MAX_ANGLE_TO_COARSEN = 0.7
"""Cells that span more radians than this are not joined on coarser multigrid levels.

A cell that spans too wide an angle cannot represent the Cartesian components of a flow.
"""

_MAX_BLOCK_ANGLE = math.pi / 4 * (1 - 1e-15)
"""An angle just inside the edge of a cubed sphere's block. At the edge, the grid wraps around."""


class Sector(Box):
    """A tensor-product grid in angles and radius, the radius being the last axis.

    In 2-D the angle runs clockwise from the z axis, and a `whole` turn closes into an annulus.
    In 3-D the angles are longitude and latitude.
    """

    curved = True
    radial = True

    def __init__(self, device: Device, edges: Sequence[np.ndarray], whole: bool = False) -> None:
        super().__init__(device, edges, periodic=range(len(edges) - 1) if whole else ())
        self.periodic = ()  # the angles close, but no Cartesian axis repeats

    def is_spherical(self, wall: str) -> bool:
        return wall in ("bottom", "top")

    def place(self, trees: Array, ref_coords: Array) -> Array:
        xp = self.device.xp
        *angles, radius = super().place(trees, ref_coords).T
        if self.dim == 2:
            return xp.stack([radius * xp.sin(angles[0]), radius * xp.cos(angles[0])], axis=1)
        longitude, latitude = angles
        axis_distance = radius * xp.cos(latitude)
        x = axis_distance * xp.cos(longitude)
        y = axis_distance * xp.sin(longitude)
        z = radius * xp.sin(latitude)
        return xp.stack([x, y, z], axis=1)

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp = self.device.xp
        radius = xp.sqrt((points * points).sum(axis=1))
        if self.dim == 2:
            x, z = points.T
            angles = [xp.arctan2(x, z)]
        else:
            x, y, z = points.T
            angles = [xp.arctan2(y, x), xp.arctan2(z, xp.hypot(x, y))]
        return super().locate(xp.stack([*angles, radius], axis=1))

    def _mean_spacings(self) -> list[float]:
        *angular, radial = super()._mean_spacings()
        mean_radius = float(self.edges[-1].mean())
        return [*(angle * mean_radius for angle in angular), radial]

    def _coarse_lines(self, axis: int) -> np.ndarray:
        is_angle = axis < self.dim - 1
        if is_angle and np.diff(self.edges[axis]).mean() > MAX_ANGLE_TO_COARSEN:
            return np.arange(self.shape[axis] + 1)
        return super()._coarse_lines(axis)


_CUBE_FRAMES = np.array(
    [
        np.roll(np.eye(3, dtype=np.int64), shift, axis=1) * [[sign], [1], [sign]]
        for shift in range(3)
        for sign in (1, -1)
    ]
)
"""The directions of the two axes and of the outward normal of each face of a cube: (6, 3, 3)."""


class Shell(Sector):
    """The equiangular cubed sphere: six blocks, which meet in different orientations.

    A block's angles a and b, from -pi/4 to pi/4, give the direction tan(a) e1 + tan(b) e2 + n,
    where (e1, e2, n) is the frame of its face of the cube.
    """

    aligned = False
    blocks = 6

    def __init__(self, device: Device, cells_per_edge: int, radii: np.ndarray) -> None:
        angles = np.linspace(-math.pi / 4, math.pi / 4, cells_per_edge + 1)
        super().__init__(device, [angles, angles, radii], whole=True)

    def _frames(self, trees: Array) -> Array:
        """Return the frame of each tree's block: (n, 3, 3)."""
        return self.device.asarray(_CUBE_FRAMES)[trees // math.prod(self.shape)]

    def entities(self, trees: Array) -> Array:
        """Return the trees' entities, numbered over the cube's surface and then outwards."""
        cells = self.shape[0]
        side = 2 * cells + 1  # the Q2 nodes along a block's edge

        # Blocks share an entity where they share a point of the integer grid on the cube.
        frame_strides = self.device.asarray(_CUBE_FRAMES @ np.array([1, side, side**2]))
        face_points = np.column_stack([lattice([side] * 2) - cells, np.full(side**2, cells)])
        keys = (frame_strides[:, None, :] * self.device.asarray(face_points)).sum(axis=2).ravel()
        distinct, surface_numbers = self.device.xp.unique(keys, return_inverse=True)

        offsets = self.device.asarray(lattice([3] * 3).T)
        position = self.position(trees)
        i, j, k = (2 * position[:, axis, None] + offsets[axis] for axis in range(3))
        block = trees[:, None] // math.prod(self.shape)
        numbers = surface_numbers[(block * side + j) * side + i] + k * len(distinct)
        return numbers.astype(np.int32)

    def entity_representatives(self) -> Array | None:
        return None

    def place(self, trees: Array, ref_coords: Array) -> Array:
        xp = self.device.xp
        frames = self._frames(trees)
        first_angle, second_angle, radius = Box.place(self, trees, ref_coords).T
        direction = (
            frames[:, 0] * xp.tan(first_angle)[:, None]
            + frames[:, 1] * xp.tan(second_angle)[:, None]
            + frames[:, 2]
        )
        return direction * (radius / xp.sqrt((direction * direction).sum(axis=1)))[:, None]

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp = self.device.xp
        trees_per_block = math.prod(self.shape)
        normals = self.device.asarray(_CUBE_FRAMES[:, 2])
        block = (points[:, None, :] * normals).sum(axis=2).argmax(axis=1)
        in_frame = (self._frames(block * trees_per_block) * points[:, None, :]).sum(axis=2)
        angles = []
        for axis in range(2):
            angle = xp.arctan2(in_frame[:, axis], in_frame[:, 2])
            angles.append(xp.minimum(xp.maximum(angle, -_MAX_BLOCK_ANGLE), _MAX_BLOCK_ANGLE))
        radius = xp.sqrt((points * points).sum(axis=1))
        trees, ref_coords = Box.locate(self, xp.stack([*angles, radius], axis=1))
        return (trees + block * trees_per_block).astype(np.int32), ref_coords

    def _coarse_lines(self, axis: int) -> np.ndarray:
        count = self.shape[axis]
        if axis == 2 or count <= 2:
            return super()._coarse_lines(axis)
        if count % 2 == 0:
            return np.arange(0, count + 1, 2)
        # Blocks meet with their axes reversed, so the lines kept must be symmetric.
        first_half = np.arange(0, count // 2 + 1, 2)
        return np.unique([*first_half, count // 2, count - count // 2, *(count - first_half)])
