"""The cells that a free surface cuts, as heat sees them: with their rock stretched to fill them.

The top of such a cell then stands for the surface, and can be held at its temperature. So there the
nodes and points of the temperature lie lower in the rock than they do in the mesh. Each vertical
line of points has its own filled height, from 0 to 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.reference import (
    RAMP_DISTANCE,
    line_means,
    on_lines,
    partial_ramp_weights,
    quadrature,
)
from gpugeo.fem.space import Space
from gpugeo.materials.state import MaterialInputs, MaterialState
from gpugeo.particles.locator import Locator

LEAST_HEIGHT = 1e-4
"""A thinner sliver of rock conducts as if it were this thick, which bounds the contrast."""
FULL_HEIGHT = 1 - 1e-9
"""A line that is filled higher than this is whole, but for rounding."""


@dataclass(frozen=True)
class StretchedRock:
    """The map between the rock under a free surface and the cells that it is stretched to fill."""

    space: Space
    state: MaterialState

    @property
    def _has_rock(self) -> Array:
        """(cells, points)"""
        assert self.state.rock_fraction is not None
        return self.state.rock_fraction > 0

    @cached_property
    def filled(self) -> Array:
        """(cells, points): the height of the rock on each point's line; 0 in the void."""
        weights = on_lines(self.state.load_weights)
        return (line_means(weights) + 0 * weights).reshape(self.space.point_shape)

    @cached_property
    def heights(self) -> Array:
        """(cells, points): the height that is stretched to 1, which in the void is 1 itself."""
        xp = self.space.device.xp
        is_cut = self._has_rock & (self.filled < FULL_HEIGHT)
        return xp.where(is_cut, xp.maximum(self.filled, LEAST_HEIGHT), 1.0)

    @cached_property
    def _above_bottom(self) -> Array:
        """The height of each point over the bottom of its cell."""
        places = self.space.device.asarray(quadrature(self.space.mesh.dim)[0][:, -1])
        return self.space.geometry.widths[:, -1:] * places

    @property
    def points(self) -> list[Array]:
        """The places in the rock for which the quadrature points stand."""
        *horizontal, z = self.space.points
        return [*horizontal, z - (1 - self.heights) * self._above_bottom]

    def nodes(self) -> Array:
        """Return the places (nodes, dim) in the rock for which the nodes stand."""
        nodes = self.space.coordinates()
        nodes[:, -1] += self.to_nodes(self.points[-1] - self.space.points[-1])
        return nodes

    def to_nodes(self, values: Array) -> Array:
        """Return `values` (cells, points) at the nodes, from the cells that have rock."""
        has_rock = self._has_rock * 1.0
        sums, weights = self.space.integrate(
            self.space.device.xp.stack([has_rock * values, has_rock])
        ).T
        return sums / (weights + (weights == 0))

    def touches_void(self) -> Array:
        """Return whether each node belongs to a cell with no rock: (nodes,)."""
        return self.space.integrate((~self._has_rock)[None] * 1.0)[:, 0] != 0

    def places(self, locator: Locator, cells: Array, places: Array) -> Array:
        """Return where the rock at the reference coordinates `places` (n, dim) is stretched to."""
        return self._stretched(places, locator.interpolate(self.heights, cells, places))

    def places_of_nodes(self, locator: Locator, cells: Array, places: Array) -> Array:
        """Return `places` for nodes, alike from any of the cells that share one. Collective."""
        space = self.space
        xp = space.device.xp
        widths = space.geometry.widths[:, -1]
        levels = space.points[-1] - self._above_bottom + self.heights * widths[:, None]
        is_cut = (self.heights.min(axis=1, keepdims=True) < 1) + 0 * levels
        integrals = space.integrate(xp.stack([is_cut * levels, is_cut]))
        sums, weights = space.sample(integrals, cells, places).T
        # A hanging node's weight may be nothing but rounding.
        is_near = weights > LEAST_HEIGHT * space.geometry.volume[cells]
        above_node = sums / xp.where(is_near, weights, 1.0) - locator.position(cells, places)[:, -1]
        heights = places[:, -1] + above_node / widths[cells]
        return self._stretched(places, xp.where(is_near, heights, 1.0))

    def _stretched(self, places: Array, heights: Array) -> Array:
        xp = self.space.device.xp
        heights = xp.minimum(xp.maximum(heights, LEAST_HEIGHT), 1.0)
        stretched = places.copy()
        stretched[:, -1] = xp.minimum(places[:, -1] / heights, 1.0)
        return stretched

    def inputs(self, inputs: MaterialInputs) -> MaterialInputs:
        """Return `inputs` at the rock's own places, with each cut line's mean fractions."""
        xp = inputs.xp
        fractions: Array = self.state.fractions
        rock = xp.concatenate(partial_ramp_weights(on_lines(self.heights)[:, :1], xp), axis=1)
        means = line_means(on_lines(fractions) * rock) / line_means(rock) + 0 * rock
        fractions = xp.where(self.heights < 1, means.reshape(fractions.shape), fractions)
        state = replace(
            self.state, fractions=fractions, rock_fraction=self.state.outside_void(self.heights)
        )
        return replace(inputs, points=self.points, state=state)

    def relative_velocity(self, velocity: Array, filling_rate: Array | float) -> Array:
        """Return a `velocity` (dim, cells, points) as it carries heat through the stretched cells.

        They deform as the surface slopes, and as `filled` changes at the `filling_rate`.
        """
        space = self.space
        dim = space.mesh.dim
        rate = filling_rate
        for axis in range(dim - 1):
            filled = self.filled.reshape(space.mesh.cells, -1, 3, 3**axis)
            rise = (filled[:, :, 2:] - filled[:, :, :1] + 0 * filled).reshape(space.point_shape)
            rate = rate + velocity[axis] * rise / (
                RAMP_DISTANCE * space.geometry.widths[:, axis, None]
            )
        relative = velocity.copy()
        relative[-1] = (
            velocity[-1] - self.state.outside_void(rate * self._above_bottom)
        ) / self.heights
        return relative
