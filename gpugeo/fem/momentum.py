"""The terms that inertia, rotation and compression add to the Stokes operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.operators import Form, FormOperator
from gpugeo.fem.space import Space


class MomentumTerms:
    """The matrix-free operator of `kernels/momentum.cu`. For test functions v and q, its form is

        integral of (m u + w . grad u + f x u - l p s) . v + b div u div v - q s . u.

    The constant l is `pressure_buoyancy`: 1 in the anelastic liquid approximation, and else 0.
    The vector f is `rotation`, with three components; it acts in 3-D only. `update` sets the rest.
    """

    def __init__(self, space: Space, pressure_buoyancy: float, rotation: Sequence[float]) -> None:
        dim = space.mesh.dim
        self.space = space
        self._parameters = space.device.asarray([pressure_buoyancy, *rotation])
        # This operator is never applied. It only packs and stores the coefficients.
        form = Form("momentum", dim, components=dim, coefficients=2 + 2 * dim)
        self._coefficients = FormOperator(space, form)
        self._kernels = space.device.kernels("momentum", np.float64, **space.constants())

    def update(
        self, mass: Any, bulk_viscosity: Any, wind: Array | None, log_density_gradient: Array | None
    ) -> None:
        """Set the coefficients m, b, w and s of the form, in that order.

        The first two are numbers or (cells, points). The advecting velocity `wind`, and the
        gradient of the reference density's logarithm, are (dim, cells, points), or None for zero.
        """
        zeros = self.space.device.zeros(self.space.point_shape)
        fields = [zeros + mass, zeros + bulk_viscosity]
        for vector in (wind, log_density_gradient):
            fields.extend([zeros] * self.space.mesh.dim if vector is None else vector)
        self._coefficients.set_coefficients(fields)

    def add(self, velocity: Array, pressure: Array, momentum: Array, continuity: Array) -> None:
        """Add the terms' action on (`velocity`, `pressure`) to the two blocks of a result."""
        arguments = (
            *self.space.cell_arguments(),
            self._coefficients.packed,
            self._parameters,
            velocity,
            pressure,
            momentum,
            continuity,
        )
        self.space.scatter(self._kernels.add_momentum, arguments, momentum)
