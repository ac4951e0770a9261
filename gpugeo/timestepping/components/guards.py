"""Components that only watch: each warns of a sign that an accepted step is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import InflowOutflow
from gpugeo.inputs.field_checks import first_failure
from gpugeo.solvers.vectors import dot
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep

REVERSAL = "The flow began to reverse from step to step"
LARGE_CHANGE = 0.5
"""Relative to the flow: a change in one step that no resolved flow makes back and forth"""
LEAST_COURANT = 1e-4
"""A flow that crosses less of a cell in a step is the solver's noise about a state of rest."""

# The mean height of a free surface may be off by the sum of these shares.
SHARE_OF_CELL = 0.01
"""Of the least height of a cell"""
SHARE_OF_RELIEF = 0.02
"""Of the range of the topography"""
SHARE_OF_EXCHANGE = 0.05
"""Of what has crossed the walls, which is known only roughly in the cells that the surface cuts"""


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
            f"{step.dt:.2g}, or use a free surface in place of a layer of air."
        )

    def _has_warned(self) -> bool:
        return any(warning.startswith(REVERSAL) for warning in self.problem.warnings)


@dataclass(frozen=True)
class VolumeBalance:
    """The budget of the rock under a free surface, in mean height."""

    surplus: float = stored(Lives.ON_EVERY_RANK, "memory.surplus", 0.0)
    """What the surface has risen, less what has entered and been deposited"""
    uncertainty: float = stored(Lives.ON_EVERY_RANK, "memory.surplus_uncertainty", 0.0)
    """How much of that the sum of the flow through the walls may account for"""
    has_warned: bool = stored(Lives.ON_EVERY_RANK, "memory.surplus_warned", False)


class VolumeGuard(StepComponent):
    """Warns once the rock under a free surface has gained or lost volume from nowhere."""

    record_type = VolumeBalance

    def _wall_flow(self, step: TimeStep, velocity: Array) -> tuple[float, float]:
        """Return the net and the gross volume of rock that enters in unit time."""
        problem = self.problem
        rock_fraction: Array = step.materials.rock_fraction
        # The box's top is open too, but no rock reaches it.
        permeable = [s for s in problem.stokes.boundary.permeable if s.wall.name != "top"]
        walls = InflowOutflow(problem.space, permeable, list(problem.model.materials), velocity)
        net = 0.0
        gross = 0.0
        for crossing in walls.crossings():
            wall = crossing.segment.wall
            faces = crossing.segment.faces
            areas = wall.weights[faces] * rock_fraction[wall.cells[faces]][:, :1]
            flow = crossing.inward_speed * areas
            net += problem.device.total(flow)
            gross += problem.device.total(problem.device.xp.abs(flow))
        return net, gross

    def check(self, step: TimeStep, diagnostics: Mapping[str, float]) -> None:
        problem = self.problem
        record = step.records[VolumeBalance]
        if record.has_warned:
            return

        def gain(name: str) -> float:
            return diagnostics.get(name, 0.0) - step.previous.diagnostics.get(name, 0.0)

        area = problem.space.geometry.total_volume / problem.mesh.roots.height
        old_inflow, _ = self._wall_flow(step, step.previous_velocity)
        new_inflow, exchange = self._wall_flow(step, step.solution.nodal_velocity)
        entered = step.dt * (old_inflow + new_inflow) / 2
        expected_rise = (entered + gain("deposited_volume") - gain("eroded_volume")) / area
        surplus = record.surplus + gain("topography_mean") - expected_rise
        unknown_flow = abs(new_inflow - old_inflow) / 2 + SHARE_OF_EXCHANGE * exchange
        uncertainty = record.uncertainty + step.dt * unknown_flow / area

        cell_height = problem.device.extremes(problem.space.geometry.widths[:, -1])[0]
        relief = diagnostics["topography_range"]
        is_off = abs(surplus) > uncertainty + SHARE_OF_CELL * cell_height + SHARE_OF_RELIEF * relief
        step.update(VolumeBalance(surplus, uncertainty, is_off))
        if is_off:
            problem.warn(
                f"The rock does not keep its volume: by step {step.previous.step + 1} the free "
                f"surface lies {abs(surplus):.3g} too {'high' if surplus > 0 else 'low'} in the "
                "mean. Refine the cells at the surface, or give a shorter time.max_step."
            )
