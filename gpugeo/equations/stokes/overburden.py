"""The pressure of the horizontally averaged weight, in a box with a free surface."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.fem.stokes import PressureMass


class OverburdenLayers:
    """Layers as thin as the finest cells. Each cell's weight is spread evenly over its own."""

    def __init__(self, space: Space) -> None:
        mesh, device = space.mesh, space.device
        self.space, edges = space, mesh.roots.layer_edges
        count = len(edges) - 1 << mesh.depth
        self.edges = device.asarray(
            np.interp(np.arange(count + 1) / 2**mesh.depth, np.arange(len(edges)), edges)
        )
        span = 1 << mesh.depth - mesh.level
        first = (mesh.roots.layers(mesh.tree) << mesh.depth) + mesh.position[:, -1] * span
        self._begin, self._end = (
            GroupSums(device, layer, count + 1) for layer in (first, first + span)
        )
        self.mass = PressureMass(space)
        self.mass.set_viscosity(device.xp.ones(space.point_shape))

    def overburden(self, upward_force: Array, filled: Array) -> "Overburden":
        """Both are (cells, points)."""
        space, geometry, xp = self.space, self.space.geometry, self.space.device.xp
        share = geometry.cell_shares(upward_force) * space.mesh.roots.height
        gradient = share / geometry.widths[:, -1]
        gradient = xp.cumsum(space.mesh.comm.sum(self._begin(gradient) - self._end(gradient)))[:-1]
        rise = xp.cumsum(gradient * (self.edges[1:] - self.edges[:-1]))
        return Overburden(self, rise - rise[-1], gradient, filled[:, :1])


@dataclass(frozen=True)
class Overburden:
    columns: OverburdenLayers
    on_top: Array
    gradient: Array
    """(layers,): each one's pressure on top, and dP/dz"""
    filled: Array
    """(cells, 1)"""

    def _smeared(self, z: Array) -> Array:
        edges = self.columns.edges
        layer = self.columns.space.device.xp.searchsorted(edges[1:-1], z.ravel()).reshape(z.shape)
        return self.on_top[layer] + self.gradient[layer] * (z - edges[layer + 1])

    def pressure_at(self, cells: Array, points: list[Array]) -> Array:
        """In a cut cell, the linear function nearest to a pressure that ends at the surface."""
        space, filled = self.columns.space, self.filled[cells]
        middle, height = (
            space.points[-1][cells][:, space.point_shape[1] // 2, None],
            space.geometry.widths[cells][:, -1:],
        )
        tilt = (filled - 1.5) * 2 * (points[-1] - middle) / height
        in_cut = self._smeared(middle - height / 2) * filled * (0.5 + tilt)
        return space.device.xp.where(filled < 1, in_cut, self._smeared(points[-1]))

    def pressure(self) -> Array:
        """As the rock feels it, which is stretched to fill a cut cell: (cells, points)."""
        return self._smeared(self.columns.space.points[-1]) * (self.filled > 0)

    def pressure_modes(self) -> Array:
        return self.columns.mass.projected(self.pressure_at(slice(None), self.columns.space.points))
