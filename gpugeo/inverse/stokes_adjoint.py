"""The adjoint of the Stokes solve.

Let K be the Jacobian of the Stokes equations, and let the adjoint flow a solve
K^T a = dJ/du. With e the strain rate, f the body force and eta the viscosity, any input q then has

    dJ/dq = integral of (a . df/dq - 2 e(a) : e(u) d eta/dq).

At each point, f and eta depend only on the values there. So one central difference gives df/dq and
d eta/dq at all points, and a law need not know its own derivatives. A laminate's two viscosities
each have such a term, with their own part of e(u).
"""

from dataclasses import replace
from typing import NamedTuple

from gpugeo.device import Array
from gpugeo.equations.stokes.lithostatic import LayerFit
from gpugeo.inverse.inputs import Gradient, Inputs, anomaly_gravity
from gpugeo.inverse.parameters import with_parameters
from gpugeo.materials.laminate import ViscosityTensor, shear_part
from gpugeo.materials.tensors import double_dot, symmetric_part
from gpugeo.problem.problem import Problem

DIFFERENCE_STEP = 1e-5
"""The relative step of a central difference. Near the cube root of the machine epsilon, the
errors of truncation and of rounding are about equal."""


class _ForceAndViscosity(NamedTuple):
    """f and eta, or their derivatives by an input, or the derivatives of J by them."""

    force: Array
    """(dim, cells, points)"""
    viscosity: Array
    """(2, cells, points): that of stretching, and that of shear"""


def _central_difference(
    above: _ForceAndViscosity, below: _ForceAndViscosity, step: float
) -> _ForceAndViscosity:
    """Return df/dq and d eta/dq, from the values at q + step and at q - step."""
    return _ForceAndViscosity(
        force=(above.force - below.force) / (2 * step),
        viscosity=(above.viscosity - below.viscosity) / (2 * step),
    )


class StokesAdjoint:
    """The adjoint of the Stokes equations, linearised about one solution.

    It borrows the problem's Stokes solver, so it is valid only until the next forward solve.
    """

    def __init__(self, problem: Problem, temperature: Array, time: float, flow: Array) -> None:
        """Linearise about `flow` (unknowns,), solved for `temperature` (nodes,) or for None."""
        stokes = problem.stokes
        self._stokes = stokes
        self._space = problem.space
        self._device = problem.device
        self._rhs = problem.right_hand_side(temperature, time)
        self._deformation = stokes.deformation(self._rhs, flow, with_tensor=True)
        viscosity_law = self._rhs.materials.cell_viscosity
        self._viscosity = viscosity_law(self._deformation)
        stokes.set_viscosity(self._rhs, self._viscosity, flow)
        # For a linear law, the Stokes operator is its own Jacobian.
        self._jacobian = stokes.jacobian if stokes.nonlinear else None
        if self._jacobian:
            coefficients = stokes.solver.coefficients
            self._jacobian.update(
                viscosity_law, self._deformation, self._viscosity, coefficients, transposed=True
            )
        self._temperature_derivatives: _ForceAndViscosity | None = None

    def solve(self, dj_du: Array, reduction: float, guess: Array | None = None) -> Array:
        """Return the adjoint flow a (unknowns,) that solves K^T a = dJ/du, for dJ/du (nodes, dim).

        The residual falls by `reduction`. With a `guess`, that is the residual of the guess, and
        a solve that falls short is no error, since the caller iterates.
        """
        solver = self._stokes.solver
        rhs = self._device.zeros(self._stokes.operator.size)
        solver.operator.velocity(rhs)[...] = solver.constraints.free_part(dj_du)
        solver.null_space.balance(rhs, strict=False)
        if guess is None:
            return solver.solve_homogeneous(rhs, reduction, self._jacobian, strict=True)
        residual = solver.residual(rhs, guess, self._jacobian)
        return guess + solver.solve_homogeneous(residual, reduction, self._jacobian)

    def dj_dtemperature(self, adjoint: Array) -> Array:
        """Return the part of dJ/dT (nodes,) that acts through the force and the viscosity."""
        kernels = self._sensitivity_kernels(adjoint)
        if self._temperature_derivatives is None:
            self._temperature_derivatives = self._differentiate_by_temperature()
        derivatives = self._temperature_derivatives
        through_force = (kernels.force * derivatives.force).sum(axis=0)
        through_viscosity = (kernels.viscosity * derivatives.viscosity).sum(axis=0)
        return self._space.integrate((through_force + through_viscosity)[None])[:, 0]

    def add_gradient(self, adjoint: Array, inputs: Inputs, gradient: Gradient) -> None:
        """Add this solve's part to the gradient by the viscosity, density and parameters."""
        geometry = self._space.geometry
        point_volumes = geometry.fractions * geometry.total_volume
        kernels = self._sensitivity_kernels(adjoint)
        dj_dforce = point_volumes * kernels.force
        dj_dviscosity = point_volumes * kernels.viscosity

        # The viscosity is proportional to its factor, and the anomaly's force is -g density up.
        by_logarithm = (dj_dviscosity * self._stacked(self._viscosity)).sum(axis=0)
        gradient.viscosity += by_logarithm / inputs.viscosity
        gravity = anomaly_gravity(self._stokes.model)
        for axis, up in self._stokes.body_force.scaled_up.items():
            gradient.density -= gravity * up * dj_dforce[axis]
        for key, value in inputs.parameters.items():
            derivatives = self._differentiate_by_parameter(key, value)
            through_force = self._device.total(dj_dforce * derivatives.force)
            through_viscosity = self._device.total(dj_dviscosity * derivatives.viscosity)
            gradient.parameters[key] += through_force + through_viscosity

    def _sensitivity_kernels(self, adjoint: Array) -> _ForceAndViscosity:
        """Return dJ/df and dJ/d eta per unit volume, which are a and -2 e(a) : e(u).

        The forward solve splits the lithostatic pressure off the force, so dJ/df gets the
        transpose of that step.
        """
        stokes = self._stokes
        velocity = stokes.operator.velocity(adjoint)
        velocity_gradient = self._space.gradients(velocity)
        force_kernel = self._space.values(velocity)

        fit = stokes.assembler.lithostatic
        assert isinstance(fit, LayerFit)
        # A wall that is given by its velocity and traction has no `kind`.
        has_traction_wall = any(not wall.condition.kind for wall in stokes.boundary.permeable)
        if stokes.solver.null_space.closed or not has_traction_wall:
            # The horizontal mean of the weight drives no flow. The projection that removes it is
            # symmetric, and so is its own transpose.
            upward = stokes.body_force.upward_part(force_kernel)
            horizontal_mean = fit.integrate(upward, self._rhs.state).mean_force()
            for axis, up in stokes.body_force.up.items():
                force_kernel[axis] -= horizontal_mean * up
        else:
            # A traction wall feels the pressure of that mean, of which the cells' pressure can
            # represent only the linear part. The rest does work on the divergence of a.
            axes = range(len(velocity_gradient))
            divergence = sum(velocity_gradient[axis, axis] for axis in axes)
            force_kernel[-1] -= fit.integrate(divergence, self._rhs.state).pressure()

        strain_rate = symmetric_part(velocity_gradient, self._device.xp)
        whole = -2 * double_dot(strain_rate, self._deformation.tensor)
        of_shear = 0 * whole
        if self._viscosity.normal is not None:
            shear = shear_part(self._deformation.tensor, self._viscosity.normal, self._device.xp)
            of_shear = -2 * double_dot(strain_rate, shear)
        return _ForceAndViscosity(force_kernel, self._device.xp.stack([whole - of_shear, of_shear]))

    def _stacked(self, viscosity: ViscosityTensor) -> Array:
        return self._device.xp.stack([viscosity.stretching, viscosity.shear])

    def _evaluate_laws(self, temperature: Array) -> _ForceAndViscosity:
        """Return f and eta for `temperature` (cells, points), at the solution's strain rate."""
        materials = self._stokes.materials.evaluate(
            replace(self._rhs.inputs, temperature=temperature)
        )
        viscosity = self._stacked(materials.cell_viscosity(self._deformation))
        return _ForceAndViscosity(self._stokes.body_force(materials), viscosity)

    def _differentiate_by_temperature(self) -> _ForceAndViscosity:
        """Return df/dT and d eta/dT."""
        temperature: Array = self._rhs.inputs.temperature
        scale = self._device.largest(self._device.xp.abs(temperature)) or 1.0
        step = DIFFERENCE_STEP * scale
        above = self._evaluate_laws(temperature + step)
        below = self._evaluate_laws(temperature - step)
        return _central_difference(above, below, step)

    def _differentiate_by_parameter(self, key: str, value: float) -> _ForceAndViscosity:
        """Return df/dq and d eta/dq for the parameter q at `key`, which now has `value`."""
        stokes = self._stokes
        model = stokes.model
        temperature = self._rhs.inputs.temperature
        step = DIFFERENCE_STEP * (abs(value) or 1.0)
        stokes.set_parameters(with_parameters(model, {key: value + step}))
        above = self._evaluate_laws(temperature)
        stokes.set_parameters(with_parameters(model, {key: value - step}))
        below = self._evaluate_laws(temperature)
        stokes.set_parameters(model)
        return _central_difference(above, below, step)
