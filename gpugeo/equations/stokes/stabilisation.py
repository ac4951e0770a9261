"""The free-surface stabilisation algorithm (FSSA), after Kaus et al. (2010).

A rise of a free surface, or of any interface with denser material below, meets a restoring force.
If the step is long, that force must be part of the solve, or the interface sloshes. With the
materials placed by a predicted flow u*, the flow u will move them on by duration (u - u*), and

    f = -duration stiffness ((u - u*) . up) up,    stiffness = -g d(density) / d(height).
"""

from dataclasses import dataclass, replace

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.stokes.body_force import BodyForce
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.fem.reference import on_lines, quadrature
from gpugeo.fem.space import Space
from gpugeo.materials.model import MaterialOutputs
from gpugeo.mesh.roots import lattice
from gpugeo.particles.locator import Locator

INTERFACE_SAFETY = 1.2
"""An interface's stiffness is known only to the spacing of the points, and too stiff is the stable
side. A free surface's is exact."""
ACROSS_FACE = 1e-4
"""In cell widths: how far from a face the density on either side of it is read"""
LEAST_TILT = 0.02
"""An axis of the cells that is nowhere steeper than this counts as horizontal."""
LEAST_DROP = 1e-9
"""Relative to the largest density: a smaller drop is only rounding."""


@dataclass(frozen=True)
class RestoringForce:
    """The force with which a model resists a displacement d of its materials."""

    space: Space
    stiffness: Array
    """(cells, points): k in the force -k (d . up) up by volume, for the interfaces"""
    surface: Array | None
    """(cells, points): a in the free surface's energy (sum a d_z)^2 / 2 on each vertical line"""

    def _on_surface(self, values: Array) -> Array:
        """Return the sum of a `values` over each vertical line: (cells, 1, lines)."""
        return on_lines(self.surface * values).sum(axis=1, keepdims=True)

    def __call__(self, displacement: Array) -> Array:
        """Return minus the nodal force (nodes, dim) on a `displacement` (nodes, dim)."""
        space = self.space
        geometry = space.geometry
        up = space.device.xp.stack(geometry.up)
        uplift = (space.values(displacement) * up).sum(axis=0)
        force = self.stiffness * uplift
        if self.surface is not None:
            by_line = on_lines(self.surface) * self._on_surface(uplift)
            force += by_line.reshape(uplift.shape) / (geometry.fractions * geometry.total_volume)
        return space.integrate(force * up)

    def stabilised(self, rhs: RightHandSide, duration: float) -> RightHandSide:
        """Return `rhs` with the operator's part of f, that in u."""
        if self.surface is None and not self.space.device.largest(self.stiffness):
            return rhs
        surface = None if self.surface is None else duration**0.5 * self.surface
        return replace(rhs, damping=duration * self.stiffness, surface_damping=surface)


def restoring_force(
    materials: MaterialOutputs, body_force: BodyForce, locator: Locator
) -> RestoringForce:
    """Return the restoring force of the free surface, and of the interfaces that move."""
    space = locator.space
    xp = space.device.xp
    state = materials.inputs.state
    gravity = materials.model.gravity * body_force.relative_gravity
    stiffness = space.device.zeros(space.point_shape)
    density = materials.advected_density
    if density is not None:
        rock = materials.inputs.as_array(state.outside_void(1.0))
        decrease = _upward_decrease(locator, density, rock)
        stiffness = state.in_rock(INTERFACE_SAFETY * gravity * decrease)
    if state.surface_shapes is None:
        return RestoringForce(space, stiffness, None)
    shapes = on_lines(state.surface_shapes)
    weight = on_lines(materials.inputs.as_array(gravity * materials.density))
    on_surface = (shapes * weight).sum(axis=1, keepdims=True)
    on_surface = xp.maximum(on_surface, xp.maximum(weight.min(axis=1, keepdims=True), 0.0))
    line_shares = space.device.asarray(quadrature(space.mesh.dim - 1)[1])
    areas = space.geometry.widths[:, :-1].prod(axis=1)[:, None, None] * line_shares
    surface = xp.sqrt(on_surface * areas) * shapes
    return RestoringForce(space, stiffness, surface.reshape(space.point_shape))


def _upward_decrease(locator: Locator, density: Array, rock: Array) -> Array:
    """Return max(0, -d density / d height), with the jumps across faces: (cells, points).

    `rock` (cells, points) is 0 in the void, against which nothing jumps.
    """
    space = locator.space
    device = space.device
    xp = device.xp
    geometry = space.geometry
    up = xp.stack(geometry.up)
    slope = device.zeros(space.point_shape)
    for axis in range(space.mesh.dim):
        by_height = (geometry.reference_gradient(axis) * up).sum(axis=0)
        if device.largest(xp.abs(by_height) * geometry.widths[:, axis, None]) > LEAST_TILT:
            slope += by_height * _reference_derivative(locator, density, rock, axis)
    rounding = LEAST_DROP * device.largest(xp.abs(density)) / geometry.widths[:, -1:]
    return xp.where(-slope > rounding, -slope, 0.0)


def _reference_derivative(locator: Locator, density: Array, rock: Array, axis: int) -> Array:
    """Return d density / d xi along an axis of the cells: (cells, points).

    The change between two neighbouring points, of one cell or of two, counts half to each.
    """
    device = locator.device
    dim = locator.mesh.dim
    shape = (locator.mesh.cells, 3 ** (dim - 1 - axis), 3, 3**axis)
    values = density.reshape(shape)
    lower = -_jump_outwards(locator, density, rock, axis, 0).reshape(values[:, :, 0].shape)
    upper = _jump_outwards(locator, density, rock, axis, 1).reshape(lower.shape)
    first = values[:, :, 1] - values[:, :, 0]
    second = values[:, :, 2] - values[:, :, 1]
    changes = device.xp.stack([lower + first, first + second, second + upper], axis=2) / 2
    weights = device.asarray(quadrature(1)[1])[:, None]
    return (changes / weights).reshape(density.shape)


def _jump_outwards(locator: Locator, density: Array, rock: Array, axis: int, side: int) -> Array:
    """Return the density beyond one face of each cell less that within: (cells * lines,)."""
    device = locator.device
    dim = locator.mesh.dim
    cell_count = locator.mesh.cells
    on_face = quadrature(dim)[0][lattice([3] * dim)[:, axis] == 0]
    cells = (device.xp.arange(cell_count)[:, None] + device.zeros(len(on_face), np.int32)).ravel()
    cells = cells.astype(np.int32)

    def places(beyond: float) -> Array:
        moved = np.where(np.arange(dim) == axis, side + beyond * (2 * side - 1), on_face)
        return (device.zeros((cell_count, 1, 1)) + device.asarray(moved)).reshape(-1, dim)

    within = locator.interpolate(density, cells, places(-ACROSS_FACE), bounded=True)
    points = locator.position(cells, places(ACROSS_FACE))
    beyond = locator.sample(device.xp.stack([density, rock]), points, cells, bounded=True)
    return (beyond[:, 0] - within) * beyond[:, 1]
