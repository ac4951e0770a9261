"""Roots around a centre: the annulus, the spherical shell, and sectors of both."""

import math
from collections.abc import Sequence

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import lattice


class Sector(Box):
    """A lattice in angles and radius.

    In 2-D the angle runs clockwise from the z axis, and a `whole` turn closes into an annulus.
    In 3-D the angles are longitude and latitude.
    """

    curved = radial = True

    def __init__(self, device: Device, edges: Sequence[np.ndarray], whole: bool = False) -> None:
        super().__init__(device, edges, periodic=range(len(edges) - 1) if whole else ())
        self.periodic = ()

    def is_spherical(self, wall: str) -> bool:
        return wall in ("bottom", "top")

    def place(self, trees: Array, places: Array) -> Array:
        xp = self.device.xp
        *angles, radius = super().place(trees, places).T
        if self.dim == 2:
            return xp.stack([radius * xp.sin(angles[0]), radius * xp.cos(angles[0])], axis=1)
        longitude, latitude = angles
        across = radius * xp.cos(latitude)
        columns = [
            across * xp.cos(longitude),
            across * xp.sin(longitude),
            radius * xp.sin(latitude),
        ]
        return xp.stack(columns, axis=1)

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp, (x, *_, z) = self.device.xp, points.T
        radius = xp.sqrt((points * points).sum(axis=1))
        angles = [xp.arctan2(x, z)]
        if self.dim == 3:
            angles = [xp.arctan2(points[:, 1], x), xp.arctan2(z, xp.hypot(x, points[:, 1]))]
        return super().locate(xp.stack([*angles, radius], axis=1))

    def _spacings(self) -> list[float]:
        *angular, radial = super()._spacings()
        return [*(angle * float(self.edges[-1].mean()) for angle in angular), radial]

    def _kept_lines(self, axis: int) -> np.ndarray:
        """A cell that spans too wide an angle cannot hold a flow's Cartesian components."""
        if axis < self.dim - 1 and np.diff(self.edges[axis]).mean() > 0.7:
            return np.arange(self.shape[axis] + 1)
        return super()._kept_lines(axis)


# For each face of the cube, the directions of its two axes and of its outward normal.
_FRAMES = np.array(
    [
        np.roll(np.eye(3, dtype=np.int64), k, axis=1) * [[sign], [1], [sign]]
        for k in range(3)
        for sign in (1, -1)
    ]
)


class Shell(Sector):
    """The equiangular cubed sphere: six blocks, which meet in different orientations."""

    aligned, blocks = False, 6

    def __init__(self, device: Device, cells_an_edge: int, radii: np.ndarray) -> None:
        angles = np.linspace(-math.pi / 4, math.pi / 4, cells_an_edge + 1)
        super().__init__(device, [angles, angles, radii], whole=True)

    def _frames(self, trees: Array) -> Array:
        return self.device.asarray(_FRAMES)[trees // math.prod(self.shape)]

    def entities(self, trees: Array) -> Array:
        """Blocks share an entity where they share a point of the integer grid on the cube."""
        xp, n = self.device.xp, self.shape[0]
        base = self.device.asarray(_FRAMES @ np.array([1, 2 * n + 1, (2 * n + 1) ** 2]))
        on_faces = np.column_stack([lattice([2 * n + 1] * 2) - n, np.full((2 * n + 1) ** 2, n)])
        keys = (base[:, None, :] * self.device.asarray(on_faces)).sum(axis=2).ravel()
        distinct, surface = xp.unique(keys, return_inverse=True)
        digits = self.device.asarray(lattice([3] * 3).T)
        i, j, k = (2 * self.position(trees)[:, axis, None] + digits[axis] for axis in range(3))
        block = trees[:, None] // math.prod(self.shape)
        numbers = surface[(block * (2 * n + 1) + j) * (2 * n + 1) + i] + k * len(distinct)
        return numbers.astype(np.int32)

    def entity_holders(self) -> Array | None:
        return None

    def place(self, trees: Array, places: Array) -> Array:
        xp, frames = self.device.xp, self._frames(trees)
        first, second, radius = Box.place(self, trees, places).T
        ray = (
            frames[:, 0] * xp.tan(first)[:, None]
            + frames[:, 1] * xp.tan(second)[:, None]
            + frames[:, 2]
        )
        return ray * (radius / xp.sqrt((ray * ray).sum(axis=1)))[:, None]

    def locate(self, points: Array) -> tuple[Array, Array]:
        xp, per_block = self.device.xp, math.prod(self.shape)
        block = (points[:, None, :] * self.device.asarray(_FRAMES[:, 2])).sum(axis=2).argmax(axis=1)
        first, second, out = (self._frames(block * per_block) * points[:, None, :]).sum(axis=2).T
        # Held just inside the block, where the lattice would otherwise wrap.
        limit = math.pi / 4 * (1 - 1e-15)
        angles = [
            xp.minimum(xp.maximum(xp.arctan2(a, out), -limit), limit) for a in (first, second)
        ]
        radius = xp.sqrt((points * points).sum(axis=1))
        trees, places = Box.locate(self, xp.stack([*angles, radius], axis=1))
        return (trees + block * per_block).astype(np.int32), places

    def _kept_lines(self, axis: int) -> np.ndarray:
        """Blocks meet with their axes reversed, so the lines kept must be symmetric."""
        count = self.shape[axis]
        if axis == 2 or count <= 2:
            return super()._kept_lines(axis)
        half = np.arange(0, count // 2 + 1, 2)
        return np.unique(
            [*half, count // 2, count - count // 2, *(count - half)]
            if count % 2
            else np.arange(0, count + 1, 2)
        )
