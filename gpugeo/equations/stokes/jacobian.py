"""The Jacobian of the Stokes equations for Newton's method, applied matrix-free.

With stress = 2 eta E, r the second invariant of E and L its Lode angle,

    d(stress) = 2 eta de + 2 r N (eta_r dr + eta_L dL + eta_p dp),    N = E / r.

Away from the solution the direction N is an unknown of its own, whose invariant is at most 1. That
is the stress-velocity form of Rudi, Shih and Stadler (2020), which keeps a plastic step from
overshooting.

A laminate has two viscosities. The one that changes more with r stands for eta, and each part of N
is weighted by how its own viscosity changes beside that.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpugeo.device import Array
from gpugeo.fem.stokes import StokesOperator
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.materials.laminate import ViscosityTensor
from gpugeo.materials.state import Deformation
from gpugeo.materials.tensors import double_dot, invariant, lode_gradient, symmetric_part
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.vectors import Dot

DIFFERENCE_STEP = 1e-7
"""Relative, and near the root of rounding. The laws are differentiated point by point by finite
differences, so that any formula will do."""
ELLIPTIC_MARGIN = 0.8
"""The share of the largest elliptic friction term that Newton's method keeps"""


def _leading_viscosity(
    tensor: ViscosityTensor, faster: ViscosityTensor, direction: Array, xp: Any
) -> tuple[Callable[[ViscosityTensor], Array], Array]:
    """Return a function that picks the viscosity which stands for eta, and N weighted to suit it.

    `faster` is the viscosity `tensor` at a slightly higher strain rate.
    """
    if tensor.normal is None:
        return lambda other: other.stretching, direction
    of_stretching = faster.stretching - tensor.stretching
    of_shear = faster.shear - tensor.shear
    shear_leads = xp.abs(of_shear) > xp.abs(of_stretching)
    of_leading = xp.where(shear_leads, of_shear, of_stretching)
    # Where neither changes, the weights are 1.
    is_constant = of_leading == 0
    weights = ViscosityTensor(
        stretching=(of_stretching + is_constant) / (of_leading + is_constant),
        shear=(of_shear + is_constant) / (of_leading + is_constant),
        normal=tensor.normal,
    )

    def leading(other: ViscosityTensor) -> Array:
        return xp.where(shear_leads, other.shear, other.stretching)

    return leading, weights.stress(direction, xp) / 2


class Jacobian(StokesOperator):
    """The Stokes operator linearised about a flow, with the derivatives of the viscosity."""

    def __init__(self, null_space: NullSpace, reads_pressure: bool) -> None:
        stokes = null_space.operator
        super().__init__(stokes.space)
        self.terms = stokes.terms
        self._null_space = null_space
        # In a closed domain the laws see the pressure less its level, and so must this operator.
        self._subtracts_gauge = reads_pressure and null_space.closed
        self._force_of_unit_pressure = self.device.zeros(self.size if self._subtracts_gauge else 0)
        """What a unit pressure does through the viscosity alone"""
        self._dot = Dot(self.device, self.size - self.velocities)
        self._subtract = self.device.kernels("projection", DIM=self.dim).subtract_multiple

    def update(
        self,
        law: Callable[[Deformation], ViscosityTensor],
        deformation: Deformation,
        tensor: ViscosityTensor,
        coefficients: ViscousCoefficients,
        direction: Array | None = None,
        keep_elliptic: bool = False,
        transposed: bool = False,
    ) -> None:
        """Linearise about `deformation`, at which `law` gives the viscosity `tensor`.

        `coefficients` are those of the Stokes operator there. `direction` is N, (components,
        cells, points), or None for E / r. Only a law that reads no pressure can be `transposed`.
        """
        xp = self.device.xp
        rate = deformation.strain_rate
        unit = deformation.tensor / rate
        direction = unit if direction is None else direction
        rate_step = DIFFERENCE_STEP * rate
        faster = law(replace(deformation, strain_rate=rate + rate_step))
        leading, direction = _leading_viscosity(tensor, faster, direction, xp)
        viscosity = leading(tensor)

        def derivative(name: str, step: Array) -> Array:
            perturbed = replace(deformation, **{name: getattr(deformation, name) + step})
            return (leading(law(perturbed)) - viscosity) / step

        softening = -rate * ((leading(faster) - viscosity) / rate_step) / viscosity
        lode_term = 0 * unit
        pressure_term = 0 * viscosity
        if deformation.lode_angle is not None:
            by_angle = derivative("lode_angle", DIFFERENCE_STEP)
            lode_term = 2 * rate * by_angle * lode_gradient(deformation.tensor, xp)
        if deformation.pressure is not None:
            stress = 2 * viscosity * rate + xp.abs(deformation.pressure)
            pressure_term = 2 * rate * derivative("pressure", DIFFERENCE_STEP * stress)
        has_friction = deformation.lode_angle is not None or deformation.pressure is not None
        if keep_elliptic and has_friction:
            lode_size = invariant(lode_term, xp) / viscosity
            kept = self._elliptic_share(direction, softening, pressure_term, lode_size)
            lode_term = kept * lode_term
            pressure_term = kept * pressure_term
        strain_term = lode_term - softening * viscosity * unit
        tensors = (*direction, *strain_term) if transposed else (*strain_term, *direction)
        self.set_form(coefficients.form(self.space, tangent=True))
        self.viscous.set_coefficients([*coefficients.fields(self.space), pressure_term, *tensors])
        if self._subtracts_gauge:
            self._update_force_of_unit_pressure()

    def _elliptic_share(
        self, direction: Array, softening: Array, pressure_term: Array, lode_size: Array
    ) -> Array:
        """Return how much of friction's terms can be kept: (cells, points).

        The true Jacobian loses ellipticity where the square of its skew part exceeds 4 s (1 - s),
        s being the softening -d ln(eta) / d ln(r). GMRES then stagnates.
        """
        xp = self.device.xp
        length = invariant(direction, xp)
        # The bound 4 s (1 - s) peaks at s = 1/2. Rock that softens less is no nearer to losing it.
        s = xp.minimum(xp.maximum(softening * length, 0.5), 1.0)
        skew = length * xp.sqrt(pressure_term**2 + lode_size**2)
        return xp.minimum(2 * ELLIPTIC_MARGIN * xp.sqrt(s * (1 - s)) / (skew + 1e-300), 1.0)

    def _update_force_of_unit_pressure(self) -> None:
        unit_pressure = self.device.zeros(self.size)
        self.pressure(unit_pressure)[:, 0] = 1
        self._force_of_unit_pressure.fill(0)
        super().add(unit_pressure, self._force_of_unit_pressure)
        self.velocity(self._force_of_unit_pressure)[...] -= self._null_space.inflow

    def add(self, vector: Array, result: Array) -> None:
        super().add(vector, result)
        if self._subtracts_gauge:
            level = self._dot(self._null_space.gauge, vector[self.velocities :])
            self._subtract(self.velocities, level, self._force_of_unit_pressure, result)

    def next_direction(self, deformation: Deformation, direction: Array, step: Array) -> Array:
        """Return N after a Newton `step`, from r N = E linearised."""
        xp = self.device.xp
        rate = deformation.strain_rate
        unit = deformation.tensor / rate
        change = symmetric_part(self.space.gradients(self.velocity(step)), xp) / rate
        direction = unit + change - direction * (double_dot(unit, change) / 2)
        return direction / xp.maximum(invariant(direction, xp), 1.0)
