"""The Jacobian of the Stokes equations, matrix-free.

With stress = 2 eta E, r the invariant of E and L its Lode angle,
d(stress) = 2 eta de + 2 r N (eta_r dr + eta_L dL + eta_p dp), where N = E / r.
Away from the solution N is an unknown of its own, never longer than that: the stress-velocity
form of Rudi, Shih and Stadler (2020), which keeps a plastic step from overshooting.
"""

from collections.abc import Callable
from dataclasses import replace

from gpugeo.device import Array
from gpugeo.fem.stokes import StokesOperator
from gpugeo.materials.rheology.composite import Deformation
from gpugeo.materials.tensors import contracted, invariant, lode_gradient, symmetric_part
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.vectors import Dot

Law = Callable[[Deformation], Array]
NUDGE = 1e-7
"""The laws are differentiated point by point by differences, so that any formula will do."""
MARGIN = 0.8


class Jacobian(StokesOperator):
    """In a closed domain the laws see the pressure less its level, and so does this."""

    def __init__(self, null_space: NullSpace, levelled: bool) -> None:
        plain = null_space.operator
        super().__init__(plain.space, True, plain.viscous.form.spring, plain.viscous.form.drag)
        self.terms = plain.terms
        self._null_space, self._levelled = null_space, levelled and null_space.closed
        self._response = self.device.zeros(self.size if self._levelled else 0)
        """To a unit pressure, through the viscosity alone"""
        self._dot = Dot(self.device, self.size - self.velocities)
        self._subtract = self.device.kernels("projection", DIM=self.dim).subtract_multiple

    def update(
        self,
        law: Law,
        at: Deformation,
        viscosity: Array,
        direction: Array | None = None,
        elliptic: bool = False,
        damping: Array | None = None,
    ) -> None:
        """`viscosity` is the law's `at` this deformation. `direction` is N, or None for E / r.

        Friction can make the true Jacobian lose ellipticity: it does where its skew part squared
        exceeds 4 s (1 - s), s being the softening. If `elliptic`, that part is held under this.
        """

        def slope(name: str, nudge: Array) -> Array:
            return (law(replace(at, **{name: getattr(at, name) + nudge})) - viscosity) / nudge

        xp, unit = self.device.xp, at.tensor / at.rate
        across = unit if direction is None else direction
        softening = -at.rate * slope("rate", NUDGE * at.rate) / viscosity
        turning, pressing = 0 * unit, 0 * viscosity
        if at.lode is not None:
            turning = 2 * at.rate * slope("lode", NUDGE) * lode_gradient(at.tensor, xp)
        if at.pressure is not None:
            stress = 2 * viscosity * at.rate + xp.abs(at.pressure)
            pressing = 2 * at.rate * slope("pressure", NUDGE * stress)
        if elliptic and (at.lode is not None or at.pressure is not None):
            length = invariant(across, xp)
            share = xp.minimum(xp.maximum(softening * length, 0.5), 1.0)
            skew = length * xp.sqrt(pressing**2 + (invariant(turning, xp) / viscosity) ** 2)
            kept = xp.minimum(2 * MARGIN * xp.sqrt(share * (1 - share)) / (skew + 1e-300), 1.0)
            turning, pressing = kept * turning, kept * pressing
        along = turning - softening * viscosity * unit
        self.viscous.set_coefficients(
            [viscosity, *[damping] * (damping is not None), pressing, *along, *across]
        )
        if self._levelled:
            level = self.device.zeros(self.size)
            self.pressure(level)[:, 0] = 1
            self._response.fill(0)
            super().add(level, self._response)
            self.velocity(self._response)[...] -= self._null_space.inflow

    def add(self, vector: Array, result: Array) -> None:
        super().add(vector, result)
        if self._levelled:
            level = self._dot(self._null_space.gauge, vector[self.velocities :])
            self._subtract(self.velocities, level, self._response, result)

    def turned(self, at: Deformation, direction: Array, step: Array) -> Array:
        """N after a `step`, from r N = E linearised."""
        xp, unit = self.device.xp, at.tensor / at.rate
        change = symmetric_part(self.space.gradients(self.velocity(step)), xp) / at.rate
        turned = unit + change - direction * (contracted(unit, change) / 2)
        return turned / xp.maximum(invariant(turned, xp), 1.0)
