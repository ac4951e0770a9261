"""A component that only watches, and warns of a sign that an accepted step is wrong."""

from collections.abc import Mapping

from gpugeo.device import Array
from gpugeo.inputs.field_checks import first_failure
from gpugeo.solvers.vectors import dot
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep

REVERSAL = "The flow began to reverse from step to step"
LARGE_CHANGE = 0.5
"""Relative to the flow: a change in one step that no resolved flow makes back and forth"""
LEAST_COURANT = 1e-4
"""A flow that crosses less of a cell in a step is the solver's noise about a state of rest."""


class ReversalGuard(StepComponent):
    """Warns of a flow that swings back and forth from step to step, as in sloshing."""

    def _product(self, left: Array, right: Array) -> float:
        """Return the volume mean of left . right, for fields (nodes, dim)."""
        space = self.problem.space
        return dot(space.device, left, right * space.node_shares[:, None])

    def check(self, step: TimeStep, diagnostics: Mapping[str, float]) -> None:
        if len(step.flows) < 3:
            return
        problem = self.problem
        newest = step.solution.nodal_velocity
        last, second_last, third_last = map(problem.stokes.operator.velocity, step.flows)
        change = newest - last
        if self._product(change, change) <= (LARGE_CHANGE * diagnostics["vrms"]) ** 2:
            return
        change_before = last - second_last
        has_turned = self._product(change, change_before) < 0
        had_turned = self._product(change_before, second_last - third_last) < 0
        if not (has_turned and had_turned):
            return
        space = problem.space
        crossing_rate = space.geometry.crossing_rate(space.values(change))
        fastest = problem.device.largest(crossing_rate)
        if fastest * step.dt < LEAST_COURANT or self._has_warned():
            return
        place = first_failure(problem.device, crossing_rate < fastest, space.points)
        problem.warn(
            f"{REVERSAL} at step {step.previous.step + 1}, most of all at {place}. The steps are "
            f"too long there for the results to be trusted: give time.max_step well under "
            f"{step.dt:.2g}."
        )

    def _has_warned(self) -> bool:
        return any(warning.startswith(REVERSAL) for warning in self.problem.warnings)
