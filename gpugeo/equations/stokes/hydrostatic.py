"""The weight that is the same all round, and the pressure that bears it.

In each layer of roots the upward force's horizontal mean is fitted by a quadratic f(h). Being a
gradient, it changes only the pressure, by P with dP/dh = f and P = 0 on top. Solving without it
spares curved and adapted meshes a spurious flow, and keeps it out of the solver's tolerance.
"""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.fem.stokes import PressureMass
from gpugeo.inputs.coordinates import heights
from gpugeo.particles.locator import Locator


class HydrostaticLayers:
    """Within a layer, s runs from -1 at its bottom to 1 at its top."""

    def __init__(self, space: Space) -> None:
        self.space, self.device, roots = space, space.device, space.mesh.roots
        self.of_cells = roots.layers(space.mesh.tree)
        edges = self.device.asarray(roots.layer_edges)
        self.middles, self.halves = (edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2
        self._sums = GroupSums(self.device, self.of_cells, len(self.halves))
        self.s = self.within(slice(None), space.points)
        moments = self._moments(self.device.xp.ones(space.point_shape), 5)
        self._fit = self.device.xp.linalg.inv(
            moments[:, self.device.asarray(np.add.outer(range(3), range(3)))]
        )
        self.mass = PressureMass(space)
        self.mass.set_viscosity(self.device.xp.ones(space.point_shape))

    def within(self, cells: Array, points: list[Array]) -> Array:
        """s at `points`, each (n, k), that lie in `cells`."""
        layer = self.of_cells[cells][:, None]
        return (heights(self.space.mesh.roots, points) - self.middles[layer]) / self.halves[layer]

    def _moments(self, values: Array, count: int) -> Array:
        """(layers, count): the integrals of values s^k."""
        moments: list[Array] = []
        for power in range(count):
            values = values * self.s if power else values
            moments.append(self._sums(self.space.geometry.cell_shares(values)))
        return self.device.communicator.sum(self.device.xp.stack(moments, axis=1))

    def hydrostatic(self, upward_force: Array) -> "Hydrostatic":
        """upward_force: (cells, points)"""
        force = (self._fit * self._moments(upward_force, 3)[:, None, :]).sum(axis=2)
        a, b, c = (force[:, k] * self.halves / (k + 1) for k in range(3))
        rise = 2 * (a + c)
        middle = self.device.xp.cumsum(rise) - rise.sum() - (a + b + c)
        return Hydrostatic(self, force, self.device.xp.stack([middle, a, b, c], axis=1))


@dataclass(frozen=True)
class Hydrostatic:
    layers: HydrostaticLayers
    force_terms: Array
    pressure_terms: Array
    """(layers, powers of s)"""

    def _evaluate(self, terms: Array, cells: Array, s: Array) -> Array:
        terms = terms[self.layers.of_cells[cells]]
        values = terms[:, -1, None] * s
        for power in range(terms.shape[1] - 2, 0, -1):
            values += terms[:, power, None]
            values *= s
        values += terms[:, 0, None]
        return values

    def force(self) -> Array:
        """f: (cells, points)"""
        return self._evaluate(self.force_terms, slice(None), self.layers.s)

    def pressure_at(self, cells: Array, points: list[Array]) -> Array:
        return self._evaluate(self.pressure_terms, cells, self.layers.within(cells, points))

    def pressure(self) -> Array:
        """P: (cells, points)"""
        return self._evaluate(self.pressure_terms, slice(None), self.layers.s)

    def pressure_modes(self) -> Array:
        """P on each cell's linear pressure: (cells, dim + 1)."""
        return self.layers.mass.projected(self.pressure())


def surface_gauge(locator: Locator, top: BoundaryFaces | None) -> Array:
    """Weights (cells, dim + 1) for the mean pressure on top, or else in the highest cells."""
    space, device = locator.space, locator.device
    gauge = device.zeros((space.mesh.cells, space.mesh.dim + 1))
    if top is None:
        tops = heights(space.mesh.roots, space.points).max(axis=1)
        highest = tops >= device.largest(tops) - 1e-6 * space.mesh.roots.height
        gauge[:, 0] = highest / device.total(highest * 1.0)
        return gauge
    cells, places = top.point_places
    sums = GroupSums(device, cells, space.mesh.cells)
    for mode, shape in enumerate((1.0, *space.geometry.pressure_shapes())):
        values = locator.interpolate(shape + device.zeros(space.point_shape), cells, places)
        gauge[:, mode] = sums(values * top.weights.ravel() / top.area)
    return gauge
