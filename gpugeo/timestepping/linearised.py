"""The equations of convection, linearised about a steady state.

A disturbance x of the temperature obeys M dx/dt = J x, where J x = -L x - du . grad T. L is
advection and diffusion, and du is the flow that x drives.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.tensors import full_tensor, subtract_from_diagonal, trace
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State

DIFFERENCE_STEP = 1e-6
"""Relative to the temperature: the size of the finite differences"""
FLOW_REDUCTION = 1e-4
PRECONDITIONER_REDUCTION = 1e-2
"""The factors by which the linear solves reduce their residuals. A growth rate needs few digits."""
SLOWEST_DECAY = 10
"""About pi^2: times diffusivity / height^2, the rate at which the longest wave diffuses away"""


@dataclass(frozen=True)
class FlowResponse:
    """The change of flow that a disturbance of the temperature drives."""

    flow: Array
    """A Stokes vector, for the disturbance as it was given"""
    amplitude: float
    """The small multiple of the disturbance that the materials were evaluated at"""
    rhs: RightHandSide
    """With the materials at that temperature"""


class LinearisedFlow:
    """The Stokes equations, linearised in the temperature and the flow."""

    def __init__(self, problem: Problem, state: State) -> None:
        stokes = problem.stokes
        self._stokes = stokes
        self._flow = state.flow
        self._rhs = problem.right_hand_side(state.temperature, state.time)
        self._viscosity = stokes.viscosity(self._rhs, state.flow)
        self._force = stokes.body_force(self._rhs.materials)
        self._scale = stokes.device.largest(stokes.device.xp.abs(state.temperature)) or 1.0
        self._strain_rate = stokes.strain_rate_tensor(state.flow)
        if stokes.reference.compressible:
            expansion = trace(self._strain_rate) / 3
            self._strain_rate = subtract_from_diagonal(
                self._strain_rate, expansion, stokes.device.xp
            )
        stokes.set_viscosity(self._rhs, self._viscosity, state.flow)
        self._jacobian = stokes.jacobian if stokes.nonlinear else None
        if self._jacobian:
            deformation = stokes.deformation(self._rhs, state.flow, with_tensor=True)
            law = self._rhs.materials.cell_viscosity_near(deformation)
            self._jacobian.update(law, deformation, self._viscosity, stokes.solver.coefficients)

    def __call__(self, disturbance: Array) -> FlowResponse:
        """Return the response to a disturbance (nodes,) of the temperature."""
        stokes = self._stokes
        device = stokes.device
        amplitude = DIFFERENCE_STEP * self._scale / device.largest(device.xp.abs(disturbance))
        warming = amplitude * stokes.space.values(disturbance)
        rhs = self._rhs.at_temperature(self._rhs.inputs.temperature + warming)
        change = stokes.viscosity(rhs, self._flow) - self._viscosity
        stress = full_tensor(change.stress(self._strain_rate, device.xp), device.xp)
        force = stokes.body_force(rhs.materials) - self._force
        load = device.zeros(stokes.operator.size)
        stokes.operator.velocity(load)[...] = stokes.space.integrate(force, -stress) / amplitude
        stokes.solver.null_space.balance(load, strict=False)
        flow = stokes.solver.solve_homogeneous(load, FLOW_REDUCTION, self._jacobian)
        return FlowResponse(flow, amplitude, rhs)


class LinearisedConvection:
    """M, J and the preconditioner (L + shift M)^-1, on nodal vectors with no Dirichlet values."""

    def __init__(self, problem: Problem, state: State) -> None:
        assert problem.energy is not None
        self.space = problem.space
        self._problem = problem
        self._energy = problem.energy
        self._state = state
        self._owned_and_free = self.space.halo.owned_part(self._energy.is_free * 1.0)
        self._respond = LinearisedFlow(problem, state)
        materials = problem.material_state(state.records)
        coefficients = self._energy.coefficients(state.temperature, 0.0, materials, state.flow)
        velocity = problem.stokes.operator.velocity(state.flow)
        self._form = self._energy.weak_form(velocity, coefficients)
        self._gradient = self.space.gradients(state.temperature)
        height = problem.mesh.roots.height
        diffusion_speed = SLOWEST_DECAY * coefficients.diffusivity / height
        self.shift = (diffusion_speed + state.diagnostics["vrms"]) / height
        """A typical rate of the steady state"""
        self._energy.set_operator(self._form, self.shift)

    def mass(self, vector: Array) -> Array:
        return self._form.integrate_rate(self.space.values(vector)) * self._owned_and_free

    def jacobian(self, vector: Array) -> Array:
        response = self._respond(vector)
        velocity = self.space.values(self._problem.stokes.operator.velocity(response.flow))
        cooling = (velocity * self._gradient).sum(axis=0)
        if self._energy.heated_by_flow:
            cooling -= self._change_of_heating(response)
        # The solver's operator is L + shift M, so the shift is added back.
        result = self._form.integrate_rate(self.shift * self.space.values(vector) - cooling)
        self._energy.solver.operator.add(vector, result, -1.0)
        return result * self._owned_and_free

    def _change_of_heating(self, response: FlowResponse) -> Array:
        """Return the rate of warming (cells, points) that the response adds by heating."""
        flow = self._state.flow + response.amplitude * response.flow
        solution = SolutionFields(self._problem.stokes, response.rhs, flow)
        before = self._form.coefficients
        after = self._energy.coefficients_in(solution)
        gain = after.source - before.source
        gain = gain - (after.reaction - before.reaction) * solution.temperature
        return gain / (response.amplitude * before.capacity)

    def precondition(self, load: Array) -> Array:
        vector = self.space.device.zeros(self.space.nodes)
        self._energy.solve(load, vector, PRECONDITIONER_REDUCTION)
        return vector
