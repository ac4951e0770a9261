"""The fluid's inertia, by BDF2 with the momentum advected in the predicted flow."""

from dataclasses import replace

from gpugeo.equations.stokes.inertia import with_momentum_history
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.problem.state import State
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep

FIRST_INSTANT = 1e-3
"""The first flow is that after this share of the time in which momentum diffuses across the
narrowest cell. Only the walls have then moved the fluid."""


class Inertia(StepComponent):
    """Adds inertia Du/Dt to the Stokes equations. Its history is the step's own earlier flows."""

    def initial_rhs(self, rhs: RightHandSide) -> RightHandSide:
        problem = self.problem
        narrowest = problem.device.extremes(problem.space.geometry.widths)[0]
        viscosity = problem.device.largest(problem.stokes.viscosity(rhs, None).mean)
        diffusion_rate = viscosity / problem.model.flow.inertia / narrowest**2
        return replace(rhs, mass_coefficient=diffusion_rate / FIRST_INSTANT)

    def diffusivity(self, state: State) -> float:
        """Return the least kinematic viscosity."""
        return state.diagnostics["viscosity_min"] / self.problem.model.flow.inertia

    def before_solve(self, step: TimeStep) -> None:
        stokes = self.problem.stokes
        step.rhs = with_momentum_history(
            stokes.assembler,
            step.rhs,
            self.problem.model.flow.inertia,
            step.bdf2.mass_coefficient,
            history=stokes.operator.velocity(step.bdf2.history(step.flows)),
            advecting_velocity=step.predicted_velocity,
        )
