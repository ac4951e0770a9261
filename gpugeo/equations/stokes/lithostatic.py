"""The lithostatic (hydrostatic) pressure P, which bears the horizontal mean of the weight.

With f the mean upward force at height h, dP/dh = f, and P = 0 on top. `LayerFit` finds it under a
fixed top, and `Overburden` under a free surface.
"""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.space import Space
from gpugeo.fem.sparse import GroupSums
from gpugeo.fem.stokes import PressureMass
from gpugeo.inputs.coordinates import heights
from gpugeo.materials.state import ALL_CELLS, Cells, MaterialState
from gpugeo.particles.locator import Locator

SAME_HEIGHT = 1e-6
"""Relative to the domain's height: cells whose tops differ by less are equally high."""


def _pressure_projection(space: Space) -> PressureMass:
    mass = PressureMass(space)
    mass.set_viscosity(space.device.xp.ones(space.point_shape))
    return mass


class LayerFit:
    """Fits f by a quadratic in each layer of root cells, within which s runs from -1 up to 1.

    That f is a gradient, and changes only the pressure. Solving without it spares curved and
    adapted meshes a spurious flow, and keeps it out of the solver's tolerance.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        device = space.device
        roots = space.mesh.roots
        self.layer_of_cell = roots.layers(space.mesh.tree)
        edges = device.asarray(roots.layer_edges)
        self._middles = (edges[1:] + edges[:-1]) / 2
        self._half_heights = (edges[1:] - edges[:-1]) / 2
        self._sum_by_layer = GroupSums(device, self.layer_of_cell, len(self._middles))
        self.s = self.local_height(ALL_CELLS, space.points)
        moments = self._moments(device.xp.ones(space.point_shape), 5)
        gram_matrices = moments[:, device.asarray(np.add.outer(range(3), range(3)))]
        self._inverse_gram = device.xp.linalg.inv(gram_matrices)
        self.projection = _pressure_projection(space)

    def local_height(self, cells: Cells, points: list[Array]) -> Array:
        """Return s at `points`, each (n, k), that lie in `cells` (n,)."""
        layer = self.layer_of_cell[cells][:, None]
        height = heights(self.space.mesh.roots, points)
        return (height - self._middles[layer]) / self._half_heights[layer]

    def _moments(self, values: Array, count: int) -> Array:
        """Return the integrals of values s^k over each layer: (layers, count)."""
        device = self.space.device
        moments: list[Array] = []
        for power in range(count):
            values = values * self.s if power else values
            moments.append(self._sum_by_layer(self.space.geometry.cell_shares(values)))
        return device.communicator.sum(device.xp.stack(moments, axis=1))

    def integrate(self, upward_force: Array, state: MaterialState) -> "FittedProfile":
        """Return the profile of P for an upward force (cells, points)."""
        xp = self.space.device.xp
        force_terms = (self._inverse_gram * self._moments(upward_force, 3)[:, None, :]).sum(axis=2)
        linear, square, cube = (force_terms[:, k] * self._half_heights / (k + 1) for k in range(3))
        rise_across_layer = 2 * (linear + cube)
        on_top_of_layer = xp.cumsum(rise_across_layer) - rise_across_layer.sum()
        in_middle = on_top_of_layer - (linear + square + cube)
        return FittedProfile(self, force_terms, xp.stack([in_middle, linear, square, cube], axis=1))


@dataclass(frozen=True)
class FittedProfile:
    """f and P as polynomials of s, whose coefficients are (layers, powers of s)."""

    fit: LayerFit
    force_terms: Array
    pressure_terms: Array

    def _evaluate(self, terms: Array, cells: Cells, s: Array) -> Array:
        terms = terms[self.fit.layer_of_cell[cells]]
        values = terms[:, -1, None] * s
        for power in range(terms.shape[1] - 2, 0, -1):
            values += terms[:, power, None]
            values *= s
        values += terms[:, 0, None]
        return values

    def mean_force(self) -> Array:
        """Return f: (cells, points)."""
        return self._evaluate(self.force_terms, ALL_CELLS, self.fit.s)

    def pressure(self) -> Array:
        """Return P as the material laws read it: (cells, points)."""
        return self._evaluate(self.pressure_terms, ALL_CELLS, self.fit.s)

    def pressure_at(self, cells: Cells, points: list[Array]) -> Array:
        """Return P at `points` (n, k) that lie in `cells` (n,)."""
        return self._evaluate(self.pressure_terms, cells, self.fit.local_height(cells, points))

    def pressure_modes(self) -> Array:
        """Return the projection of P on each cell's linear pressure: (cells, dim + 1)."""
        return self.fit.projection.project(self.pressure())


class Overburden:
    """Sums the weight over layers as thin as the finest cells, in a box.

    Each layer of root cells has its mean weight. How that divides between a layer's halves is seen
    only by the cells that are refined there, so that a layered fluid gets its exact profile.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        mesh = space.mesh
        device = space.device
        root_edges = mesh.roots.layer_edges
        root_layers = len(root_edges) - 1
        in_root_layers = np.arange((root_layers << mesh.depth) + 1) / 2**mesh.depth
        self.edges = device.asarray(
            np.interp(in_root_layers, np.arange(len(root_edges)), root_edges)
        )
        own_layer = (mesh.roots.layers(mesh.tree) << mesh.level) + mesh.position[:, -1]
        self._sums_by_level = [
            GroupSums(device, (own_layer << level) >> mesh.level, root_layers << level)
            for level in range(mesh.depth + 1)
        ]
        self.projection = _pressure_projection(space)

    def _means(self, cell_means: Array, level: int) -> Array:
        """Return the mean over each layer of a `level`, of the cells that are no thicker."""
        mesh = self.space.mesh
        volumes = self.space.geometry.volume * (mesh.level >= level)
        sum_by_layer = self._sums_by_level[level]
        totals = mesh.comm.sum(sum_by_layer(volumes))
        return mesh.comm.sum(sum_by_layer(volumes * cell_means)) / (totals + (totals == 0))

    def integrate(self, upward_force: Array, state: MaterialState) -> "OverburdenProfile":
        """Return the profile of P for an upward force (cells, points)."""
        xp = self.space.device.xp
        cell_means = self.space.cell_means(upward_force)
        gradient = self._means(cell_means, 0)
        for level in range(1, self.space.mesh.depth + 1):
            halves = self._means(cell_means, level).reshape(-1, 2)
            gradient = (gradient[:, None] + halves - halves.mean(axis=1, keepdims=True)).ravel()
        rise = xp.cumsum(gradient * (self.edges[1:] - self.edges[:-1]))
        return OverburdenProfile(self, rise - rise[-1], gradient, state)


@dataclass(frozen=True)
class OverburdenProfile:
    """P as a function that is linear in each thin layer."""

    overburden: Overburden
    on_top: Array
    """(layers,): the pressure on top of each"""
    gradient: Array
    """(layers,): dP/dz"""
    state: MaterialState

    @property
    def at_bottom(self) -> float:
        return float(self._at_height(self.overburden.edges[:1])[0])

    def _at_height(self, z: Array) -> Array:
        edges = self.overburden.edges
        xp = self.overburden.space.device.xp
        layer = xp.searchsorted(edges[1:-1], z.ravel()).reshape(z.shape)
        return self.on_top[layer] + self.gradient[layer] * (z - edges[layer + 1])

    def pressure(self) -> Array:
        """Return the chord from P at each cell's bottom to P at its top: (cells, points).

        That is P as the rock feels it, which is stretched to fill a cut cell.
        """
        space = self.overburden.space
        z = space.points[-1]
        centre = z[:, space.point_shape[1] // 2, None]
        height = space.geometry.widths[:, -1:]
        at_bottom = self._at_height(centre - height / 2)
        at_top = self._at_height(centre + height / 2)
        return self.state.outside_void(
            at_bottom + (at_top - at_bottom) * (0.5 + (z - centre) / height)
        )

    def pressure_modes(self, bulge: Array) -> Array:
        """Return the modes (cells, dim + 1) of the chord plus a `bulge` (cells, points)."""
        return self.overburden.projection.project(self.pressure() + bulge)


def surface_gauge(locator: Locator, top: BoundaryFaces | None) -> Array:
    """Return the weights (cells, dim + 1) that take the pressure modes to the mean pressure on top.

    On a mesh with no wall called top, that is the mean in the highest cells.
    """
    space = locator.space
    device = locator.device
    gauge = device.zeros((space.mesh.cells, space.mesh.dim + 1))
    if top is None:
        tops = heights(space.mesh.roots, space.points).max(axis=1)
        is_highest = tops >= device.largest(tops) - SAME_HEIGHT * space.mesh.roots.height
        gauge[:, 0] = is_highest / device.total(is_highest * 1.0)
        return gauge
    cells, places = top.point_places
    sum_by_cell = GroupSums(device, cells, space.mesh.cells)
    for mode, shape in enumerate((1.0, *space.geometry.pressure_shapes())):
        values = locator.interpolate(shape + device.zeros(space.point_shape), cells, places)
        gauge[:, mode] = sum_by_cell(values * top.weights.ravel() / top.area)
    return gauge
