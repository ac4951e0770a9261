"""The Stokes operator with further momentum terms, with the Stokes null space projected out.

Rotation, advection and compression act on a rigid motion or a constant pressure, which the Stokes
operator does not. Each such mode is taken out of the vector, and its force out of the result, so
the flow has no net translation or rotation and the pressure no mean.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.stokes import StokesOperator
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.vectors import Dot


@dataclass(frozen=True)
class NullMode:
    """A null vector z of the Stokes operator. Each field has all velocities, then all pressures."""

    vector: Array
    """z: a rigid motion, or a constant pressure."""
    dual: Array
    """M z, where the mass matrix M is scaled so that z . M z = 1."""
    owned_vector: Array
    """z, but zero at ghost nodes, for dot products over all ranks."""
    owned_dual: Array
    """M z, but zero at ghost nodes."""
    image: Array
    """K z, where K includes the further terms. It must be recomputed when they change."""


def null_modes(null_space: NullSpace) -> list[NullMode]:
    """Return the free rigid motions and then, in a closed domain, the constant pressure."""
    operator = null_space.operator
    device = null_space.device
    space = operator.space
    modes = []
    for motion in null_space.rigid_modes:
        vector = device.zeros(operator.size)
        dual = device.zeros(operator.size)
        operator.velocity(vector)[...] = motion
        operator.velocity(dual)[...] = motion * space.node_fractions[:, None]
        modes.append(_null_mode(operator, vector, dual))
    if null_space.closed:
        vector = device.zeros(operator.size)
        dual = device.zeros(operator.size)
        operator.pressure(vector)[...] = null_space.unit_pressure()
        operator.pressure(dual)[...] = null_space.mean_weights()
        modes.append(_null_mode(operator, vector, dual))
    return modes


def _null_mode(operator: StokesOperator, vector: Array, dual: Array) -> NullMode:
    owned_vector = vector.copy()
    owned_dual = dual.copy()
    operator.space.halo.zero_ghosts(operator.velocity(owned_vector))
    operator.space.halo.zero_ghosts(operator.velocity(owned_dual))
    image = operator.device.zeros(operator.size)
    return NullMode(vector, dual, owned_vector, owned_dual, image)


class DeflatedStokes:
    """The operator Q^T K Q, where Q = I - sum of z (M z)^T removes each null mode z."""

    def __init__(
        self, operator: StokesOperator, null_space: NullSpace, modes: list[NullMode]
    ) -> None:
        self.operator = operator
        self.space = operator.space
        self.size = operator.size
        self.nodal_size = operator.nodal_size
        self._constraints = null_space.constraints
        self._modes = modes
        self._dot = Dot(operator.device, self.size)
        self._subtract = operator.device.kernels("projection", DIM=operator.dim).subtract_multiple

    def add(self, vector: Array, result: Array) -> None:
        """Set result = Q^T K Q vector, given a result of zeros."""
        self.operator.add(vector, result)
        # K Q x = K x - (M z . x) K z, which needs no projected copy of x.
        for mode in self._modes:
            self._subtract(self.size, self._dot(mode.owned_dual, vector), mode.image, result)
        for mode in self._modes:
            self._subtract(self.size, self._dot(mode.owned_vector, result), mode.dual, result)
        self._constraints.project(result)
