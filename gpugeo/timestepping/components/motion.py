"""The implicit motion of materials whose place acts back on the flow, by weight or elasticity.

Surfaces, particles, compositional fields and elastic stress all follow one rule, BDF2. Over a step
they move with the mean velocity

    V = (u + lag V_old) / (1 + lag),

where u is the flow at the step's end and V_old the last step's mean. They first move with a
predicted flow u* in place of u. The Stokes solve then includes the restoring force of the rest of
the move, which they make afterwards.

The rule is second order, but would ring where a step is longer than the time in which the flow
changes. There its lag fades to 0, which is the implicit Euler method.
"""

import math
from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.equations.stokes.stabilisation import RestoringForce
from gpugeo.materials.state import MaterialState
from gpugeo.problem.state import State
from gpugeo.solvers.vectors import dot
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import Motion, TimeStep

RESOLVED_CHANGE = 1 / 3
ABRUPT_CHANGE = 1.0
"""Between these changes of the flow in one step, relative to itself, the lag fades. A decay then
never changes sign, as it would if the lag were over 1 / (4 change)."""


@dataclass(frozen=True)
class MotionState:
    """What the last step says of the next. Each field is None before there has been one."""

    mean_flow: Array | None = stored(Lives.IN_FLOW_VECTOR, "memory.mean_flow")
    """V, as a Stokes vector"""
    rate_of_change: float | None = stored(Lives.ON_EVERY_RANK, "memory.flow_change_rate")
    """How fast the flow changed, relative to itself"""
    relaxation_rate: float | None = stored(Lives.ON_EVERY_RANK, "memory.relaxation_rate")


class ImplicitMotion(StepComponent):
    """Sets the rule by which other components move their materials, and stabilises the solve."""

    record_type = MotionState

    def predict(self, step: TimeStep) -> None:
        record = step.records[MotionState]
        change = math.inf if record.rate_of_change is None else record.rate_of_change * step.dt
        resolved = (ABRUPT_CHANGE - change) / (ABRUPT_CHANGE - RESOLVED_CHANGE)
        rule = replace(step.bdf2, lag=min(max(resolved, 0.0), 1.0) * step.bdf2.lag)
        is_abrupt = change >= ABRUPT_CHANGE
        step.motion = Motion(rule, step.previous.flow, record.mean_flow, is_abrupt)

    def before_solve(self, step: TimeStep) -> None:
        assert step.motion is not None
        stokes = self.problem.stokes
        duration = step.motion.rule.implicit_duration
        step.restoring_force = stokes.restoring_force(step.rhs.materials)
        predicted_shift = duration * stokes.operator.velocity(step.motion.predicted_flow)
        load = step.rhs.load.copy()
        stokes.operator.velocity(load)[...] += step.restoring_force(predicted_shift)
        stokes.solver.constraints.project(load)
        step.rhs = step.restoring_force.stabilised(replace(step.rhs, load=load), duration)

    def after_solve(self, step: TimeStep) -> None:
        assert step.motion is not None
        solution = step.solution
        space = self.problem.space

        def size(velocity: Array) -> float:
            return math.sqrt(solution.mean((velocity**2).sum(axis=0)))

        change = size(solution.velocity - space.values(step.previous_velocity))
        speed = size(solution.velocity)
        rate: float | None = change / (speed * step.dt) if speed else 0.0
        if self.problem.stokes.elastic and step.previous.step < 1:
            # The first step holds the instant elastic response, which says nothing of the next.
            rate = None
        dissipation = space.mean(solution.dissipation)
        relaxation = self._relaxation_rate(step.restoring_force, solution.flow, dissipation)
        step.update(MotionState(step.motion.mean_flow(solution.flow), rate, relaxation))

    def relaxation_rate(self, state: State) -> float:
        known = state.records[MotionState].relaxation_rate
        if known is not None:
            return known
        problem = self.problem
        materials = problem.stokes.assembler.evaluate_materials(
            state.temperature, state.time, state.records[MaterialState]
        )
        dissipation = state.diagnostics["dissipation"] * (problem.model.flow.rayleigh or 1)
        force = problem.stokes.restoring_force(materials)
        return self._relaxation_rate(force, state.flow, dissipation)

    def _relaxation_rate(self, force: RestoringForce, flow: Array, dissipation: float) -> float:
        """Return the rate for relief shaped like the flow: density g uplift^2 / dissipation."""
        space = self.problem.space
        velocity = self.problem.stokes.operator.velocity(flow)
        power = dot(space.device, space.halo.owned_part(velocity), force(velocity))
        return power / space.geometry.total_volume / (abs(dissipation) or math.inf)
