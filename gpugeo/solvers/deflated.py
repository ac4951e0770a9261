"""An operator with further terms, kept blind to what the walls leave open.

Rotation, advection and compression see a rigid motion or the pressure's level, which the Stokes
operator does not. Each such mode is taken out of the vector, and its force out of the result, so
the flow has no net translation or rotation and the pressure no mean.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.vectors import Dot


@dataclass(frozen=True)
class Mode:
    """Each is a whole vector. `weights` and `counted` are zero at other ranks' nodes."""

    shape: Array
    spread: Array
    """The mass matrix times the shape, such that their product is 1"""
    weights: Array
    counted: Array
    response: Array
    """The operator times the shape"""


def open_modes(null_space: NullSpace) -> list[Mode]:
    operator, device = null_space.operator, null_space.device
    space, modes = operator.space, []
    for motion in [*null_space.motions, *[None] * null_space.closed]:
        shape, spread = device.zeros(operator.size), device.zeros(operator.size)
        if motion is None:
            operator.pressure(shape)[:, 0] = 1
            operator.pressure(spread)[:, 0] = space.geometry.volume / space.geometry.total_volume
        else:
            operator.velocity(shape)[...] = motion
            operator.velocity(spread)[...] = motion * space.node_fractions[:, None]
        weights, counted = spread.copy(), shape.copy()
        for vector in (weights, counted):
            space.halo.zero_ghosts(operator.velocity(vector))
        modes.append(Mode(shape, spread, weights, counted, device.zeros(operator.size)))
    return modes


class DeflatedStokes:
    def __init__(self, operator: StokesOperator, null_space: NullSpace, modes: list[Mode]) -> None:
        self.operator, self._constraints, self._modes = operator, null_space.constraints, modes
        self.space, self.size, self.nodal = operator.space, operator.size, operator.nodal
        self._dot = Dot(operator.device, self.size)
        self._subtract = operator.device.kernels("projection", DIM=operator.dim).subtract_multiple

    def add(self, vector: Array, result: Array) -> None:
        self.operator.add(vector, result)
        for mode in self._modes:
            self._subtract(self.size, self._dot(mode.weights, vector), mode.response, result)
        for mode in self._modes:
            self._subtract(self.size, self._dot(mode.counted, result), mode.spread, result)
        self._constraints.project(result)
