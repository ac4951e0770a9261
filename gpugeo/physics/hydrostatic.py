"""The pressure that bears the horizontally averaged weight: dP/dz = <f_z>, with P = 0 on top."""

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import GAUSS_POINTS, GAUSS_WEIGHTS, quadrature
from gpugeo.fem.space import Space
from gpugeo.fem.walls import WallFaces

# With f quadratic in a layer of thickness h, P = P_bottom + h F(s). These rows take f at the
# Gauss points to F(1), to F's mean, and to its coefficient on 2 s - 1.
_MOMENTS = GAUSS_WEIGHTS * np.array(
    [np.ones(3), 1 - GAUSS_POINTS, 3 * GAUSS_POINTS * (1 - GAUSS_POINTS)]
)


def horizontal_means(space: Space, values: Array) -> Array:
    """(cells, points) gives (layers, 3), at the three Gauss heights of each layer of cells."""
    weights = space.device.asarray(quadrature(space.mesh.dim - 1)[1])
    means = space.mesh.layer_means(values)
    return (means.reshape(len(means), 3, -1) * weights).sum(axis=2)


class Hydrostatic:
    """P projected on each cell's linear pressure, which balances a layered force exactly."""

    def __init__(self, space: Space, upward_force: Array) -> None:
        """upward_force: (cells, points)"""
        self.space, device, xp = space, space.device, space.device.xp
        thickness = device.asarray(np.diff(space.mesh.edges[-1]))
        means = horizontal_means(space, upward_force)
        rise, mean, self._slope = thickness * (device.asarray(_MOMENTS)[:, None] * means).sum(
            axis=2
        )
        bottoms = xp.cumsum(rise) - rise - rise.sum()
        self._mean, self._at_bottom = bottoms + mean, bottoms[:1]

    def fill(self, pressure: Array) -> None:
        """pressure: (cells, dim + 1), all zero"""
        layer = self.space.mesh.position[:, -1]
        pressure[:, 0], pressure[:, -1] = self._mean[layer], self._slope[layer]

    def on_wall(self, wall: WallFaces) -> Array:
        """At the quadrature points: (faces, k)."""
        device, mesh = self.space.device, self.space.mesh
        if wall.axis == mesh.dim - 1:
            return device.zeros(wall.weights.shape) + self._at_bottom * (1 - wall.side)
        layer = mesh.position[:, -1][wall.cells]
        height = device.asarray(2 * wall.reference_points[:, -1] - 1)
        return self._mean[layer][:, None] + self._slope[layer][:, None] * height
