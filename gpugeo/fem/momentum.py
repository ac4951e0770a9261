"""The terms that inertia, rotation and compression add to the Stokes operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.operators import Form, FormOperator
from gpugeo.fem.space import Space


class MomentumTerms:
    """The form and its symbols are in `kernels/momentum.cu`."""

    def __init__(self, space: Space, lift: float, spin: Sequence[float]) -> None:
        dim = space.mesh.dim
        self.space, self._terms = space, space.device.asarray([lift, *spin])
        self._held = FormOperator(space, Form("momentum", dim, dim, 2 + 2 * dim))
        self._kernel = space.device.kernels("momentum", np.float64, **space.constants())

    def update(self, mass: Any, bulk: Any, wind: Array | None, slope: Array | None) -> None:
        """mass, bulk: a number or (cells, points); wind, slope: (dim, cells, points)"""
        zeros = self.space.device.zeros(self.space.point_shape)
        vectors = ([zeros] * self.space.mesh.dim if v is None else list(v) for v in (wind, slope))
        self._held.set_coefficients([zeros + mass, zeros + bulk, *(c for v in vectors for c in v)])

    def add(self, velocity: Array, pressure: Array, force: Array, expansion: Array) -> None:
        given = *self.space.cell_arguments(), self._held.packed, self._terms
        self.space.scatter(
            self._kernel.add_momentum, (*given, velocity, pressure, force, expansion), force
        )
