"""Friction on walls: the rock sticks until the shear stress reaches cohesion + tan(angle) pressure.

The wall keeps its own velocity, and the slip is spread over the cells that touch it. They are a
weak layer, whose yield stress is the wall's strength.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpugeo.config.sections.flow import WallFriction
from gpugeo.device import Array
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.reference import GAUSS_WEIGHTS, lagrange_shapes, tensor_product
from gpugeo.materials.law import (
    FULL_PRESSURE,
    LITHOSTATIC_PRESSURE,
    STRAIN_RATE,
    Law,
    once_per_inputs,
)
from gpugeo.materials.state import Deformation, MaterialInputs

UNLIMITED = 1e300
LEAST_SHARE = 0.1
"""Of the lithostatic pressure: what is left of it under tension. Cells with no strength at all
would be squeezed out."""
LEAST_PRESSURE = 1e-6
"""Relative to the largest lithostatic pressure: the least that presses on a wall"""


@dataclass(frozen=True)
class FrictionalFaces:
    """Some faces of a wall, and their friction."""

    friction: WallFriction
    wall: BoundaryFaces
    faces: Array


class FrictionalWall(Law):
    """The friction of one part of a wall, on this rank's `cells` (n,) along it."""

    def __init__(self, part: FrictionalFaces) -> None:
        wall = part.wall
        self._section = part.friction
        self.cells = wall.cells[part.faces]
        self._to_face = wall.device.asarray(_face_means(wall.dim))[wall.faces[part.faces]]
        self.reads = frozenset({STRAIN_RATE})
        if part.friction.angle:
            self.reads |= {LITHOSTATIC_PRESSURE}
        if part.friction.angle and part.friction.pressure == "full":
            self.reads |= {FULL_PRESSURE}

    def _pressure(self, inputs: MaterialInputs, deformation: Deformation) -> Array:
        """Return the pressure on the wall itself, for each point of its cells: (n, points or 1)."""
        lithostatic = inputs.lithostatic_pressure[self.cells]
        pressure = (lithostatic * self._to_face).sum(axis=1, keepdims=True)
        if FULL_PRESSURE in self.reads and deformation.pressure is not None:
            full = pressure + (deformation.pressure[self.cells] - lithostatic)
            pressure = inputs.xp.maximum(full, LEAST_SHARE * pressure)
        return inputs.xp.maximum(pressure, self._least_pressure(inputs))

    @once_per_inputs
    def _least_pressure(self, inputs: MaterialInputs) -> float:
        return LEAST_PRESSURE * inputs.device.largest(inputs.lithostatic_pressure)

    def __call__(self, inputs: MaterialInputs, deformation: Deformation) -> Array:
        """Return the viscosity (n, points) with which its cells would slip."""
        strength: Array = self._section.cohesion
        if self._section.angle:
            coefficient = math.tan(math.radians(self._section.angle))
            strength = strength + coefficient * self._pressure(inputs, deformation)
        return strength / (2 * deformation.strain_rate[self.cells]) + self._section.regularisation


def slipping_viscosity(
    walls: Sequence[FrictionalWall], inputs: MaterialInputs, deformation: Deformation
) -> Array:
    """Return the most viscosity (cells, points) that the `walls` allow."""
    limit = inputs.as_array(UNLIMITED)
    for wall in walls:
        limit[wall.cells] = inputs.xp.minimum(limit[wall.cells], wall(inputs, deformation))
    return limit


def _face_means(dim: int) -> np.ndarray:
    """Return (faces of a cell, points): the weights that give a field's mean on each face."""
    rows = []
    for axis in range(dim):
        for side in (0.0, 1.0):
            factors = [
                np.array(lagrange_shapes(side)) if a == axis else GAUSS_WEIGHTS for a in range(dim)
            ]
            rows.append(tensor_product([factor[None] for factor in factors])[0])
    return np.array(rows)
