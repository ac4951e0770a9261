"""The adjoint of the Stokes solve.

With K the Jacobian, which is symmetric, and K a = dJ/du, any input q has
dJ/dq = integral of (a . df/dq - 2 e(a) : e(u) d eta/dq). Force f and viscosity eta are functions
of one point, so they are differentiated by central differences, and any law will do.
"""

from collections.abc import Callable
from dataclasses import replace

from gpugeo.device import Array
from gpugeo.equations.stokes.lithostatic import LayerFit
from gpugeo.errors import InputError
from gpugeo.inverse.tuning import Inputs, tuned
from gpugeo.materials.tensors import double_dot, symmetric_part
from gpugeo.problem.problem import Problem

NUDGE = 1e-5


def check_walls(problem: Problem) -> None:
    walls = problem.stokes.boundary
    kinds = {part.condition.kind for part in walls.permeable}
    if (
        not problem.stokes.solver.null_space.closed
        and None in kinds
        and (len(kinds) > 1 or problem.mesh.roots.curved)
    ):
        raise InputError(
            "gpugeo cannot differentiate tractions beside open or curved walls. Use `open`.",
            "flow.walls",
        )


class FlowAdjoint:
    """About one solved `flow`. `temperature` is (nodes,), or None."""

    def __init__(self, problem: Problem, temperature: Array, time: float, flow: Array) -> None:
        self.problem, self.space, self.equations = problem, problem.space, problem.stokes
        equations, self.xp = problem.stokes, problem.device.xp
        self._loading = loading = problem.right_hand_side(temperature, time)
        self._at = equations.deformation(loading, flow, with_tensor=True)
        self._viscosity = loading.materials.cell_viscosity(self._at)
        equations.set_viscosity(loading, self._viscosity, flow)
        self._tangent = equations.jacobian if equations.nonlinear else None
        if self._tangent:
            self._tangent.update(loading.materials.cell_viscosity, self._at, self._viscosity)
        self._by_temperature: tuple[Array, Array] | None = None

    def solve(self, cotangent: Array, reduction: float, guess: Array | None = None) -> Array:
        """a, for dJ/du (nodes, dim). With a `guess` only its residual need be reduced."""
        solver, load = self.equations.solver, self.space.device.zeros(self.equations.operator.size)
        solver.operator.velocity(load)[...] = solver.constraints.allowed(cotangent)
        solver.null_space.balance(load, strict=False)
        if guess is None:
            return solver.solve_homogeneous(load, reduction, self._tangent, strict=True)
        return guess + solver.solve_homogeneous(
            solver.residual(load, guess, self._tangent), reduction, self._tangent
        )

    def _sensitivities(self, adjoint: Array) -> tuple[Array, Array]:
        """dJ/df (dim, cells, points) and dJ/d eta (cells, points), for unit volume."""
        equations, velocity = self.equations, self.equations.operator.velocity(adjoint)
        gradient = self.space.gradients(velocity)
        to_force, up = self.space.values(velocity), equations.body_force.up
        fit = equations.assembler.lithostatic
        assert isinstance(fit, LayerFit)
        state = self._loading.state
        if equations.solver.null_space.closed or all(
            p.condition.kind for p in equations.boundary.permeable
        ):
            # The horizontal mean of the weight drives nothing, by a projection that is symmetric.
            mean = fit.integrate(equations.body_force.upward_part(to_force), state).mean_force()
            for axis in up:
                to_force[axis] -= mean * up[axis]
        else:
            # A traction bears that mean's pressure, of which cells hold only the linear part.
            to_force[-1] -= fit.integrate(
                sum(gradient[a, a] for a in range(len(gradient))), state
            ).pressure()
        return to_force, -2 * double_dot(symmetric_part(gradient, self.xp), self._at.tensor)

    def _slopes(self, shifted: Callable[[float], Array], nudge: float) -> tuple[Array, Array]:
        """Of force and viscosity. `shifted` makes a change, and returns the temperature."""
        equations, sides = self.equations, []
        for change in (nudge, -nudge):
            inputs = replace(self._loading.inputs, temperature=shifted(change))
            materials = equations.materials.evaluate(inputs)
            sides.append((equations.body_force(materials), materials.cell_viscosity(self._at)))
        (more, stiffer), (less, softer) = sides
        return (more - less) / (2 * nudge), (stiffer - softer) / (2 * nudge)

    def to_temperature(self, adjoint: Array) -> Array:
        """dJ/dT: (nodes,)"""
        warmth: Array = self._loading.inputs.temperature
        to_force, to_viscosity = self._sensitivities(adjoint)
        if self._by_temperature is None:
            size = self.space.device.largest(self.xp.abs(warmth)) or 1.0
            self._by_temperature = self._slopes(lambda change: warmth + change, NUDGE * size)
        force, viscosity = self._by_temperature
        return self.space.integrate(
            ((to_force * force).sum(axis=0) + to_viscosity * viscosity)[None]
        )[:, 0]

    def add_gradient(self, adjoint: Array, inputs: Inputs, gradient: Inputs) -> None:
        """All but the temperature's."""
        equations, geometry = self.equations, self.space.geometry
        volumes, model = geometry.fractions * geometry.total_volume, equations.model
        to_force, to_viscosity = (volumes * part for part in self._sensitivities(adjoint))
        gradient.viscosity += to_viscosity * self._viscosity / inputs.viscosity
        rising = sum(to_force[axis] * up for axis, up in equations.body_force.up.items())
        gradient.density -= (model.flow.gravity or 1.0) * rising
        for key, value in inputs.parameters.items():

            def shifted(change: float, key: str = key, value: float = value) -> Array:
                equations.set_parameters(tuned(model, {key: value + change}))
                return self._loading.inputs.temperature

            force, viscosity = self._slopes(shifted, NUDGE * (abs(value) or 1.0))
            total = self.space.device.total
            gradient.parameters[key] += total(to_force * force) + total(to_viscosity * viscosity)
            equations.set_parameters(model)
