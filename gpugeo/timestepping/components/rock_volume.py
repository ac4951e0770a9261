"""The budget of the rock under a free surface, which the surface is held to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.fem.reference import partial_gauss_weights
from gpugeo.problem.problem import Problem
from gpugeo.store.state_layout import Lives, stored
from gpugeo.surfaces.state import SurfaceState
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep

# The run warns once the shifts add up to more than the sum of these shares.
SHARE_OF_CELL = 0.01
"""Of the least height of a cell"""
SHARE_OF_RELIEF = 0.02
"""Of the range of the topography"""


@dataclass(frozen=True)
class VolumeBalance:
    """The error of the free surface's own motion, in mean height."""

    surplus: float = stored(Lives.ON_EVERY_RANK, "memory.surplus", 0.0)
    """By how much it has been lowered in all, since it rose by more than what entered"""
    has_warned: bool = stored(Lives.ON_EVERY_RANK, "memory.surplus_warned", False)


class RockVolume(StepComponent):
    """Shifts the free surface so that the rock gains just what enters, and warns if that is far.

    The flow conserves volume cell by cell, but not within the part of a cell that is rock.
    """

    record_type = VolumeBalance

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.interfaces is not None
        self._interfaces = problem.interfaces

    def correct(self, step: TimeStep) -> None:
        interfaces = self._interfaces
        name = interfaces.free or ""
        record = step.records[SurfaceState]
        area = float(np.prod((interfaces.bounds[1] - interfaces.bounds[0])[:-1]))
        rise = (
            interfaces.mean_topography(record.surfaces)
            - step.previous.diagnostics["topography_mean"]
        )
        surplus = rise - step.rise_by_erosion - self._entered(step) / area

        surface = record.surfaces[name]
        points = surface.points.copy()
        points[:, -1] -= surplus
        surfaces = {**record.surfaces, name: surface.moved_to(points)}
        interfaces.require_room(name, surfaces[name])
        step.update(replace(record, surfaces=surfaces))
        balance = step.records[VolumeBalance]
        step.update(replace(balance, surplus=balance.surplus + surplus))

    def _entered(self, step: TimeStep) -> float:
        """Return the volume of rock that the step brings in through the walls, less what leaves."""
        displacement = step.dt * step.mean_velocity + step.correction
        # The box's top is open too, but no rock reaches it.
        permeable = [s for s in self.problem.stokes.boundary.permeable if s.wall.name != "top"]
        entered = 0.0
        for segment in permeable:
            wall = segment.wall
            assert wall.axis is not None
            inward = -wall.values(displacement[:, wall.axis].copy()) * wall.normals[wall.axis]
            volumes = inward * wall.weights * self._rock_weights(step, segment)
            entered += self.problem.device.total(volumes[segment.faces])
        return entered

    def _rock_weights(self, step: TimeStep, segment: BoundarySegment) -> Array | float:
        """Return factors (faces, k) on a wall's weights that leave out the void, in mid-step."""
        wall = segment.wall
        if wall.name == "bottom":
            return 1.0
        device = self.problem.device
        xp = device.xp
        faces, count = wall.weights.shape
        lines = count // 3
        feet = np.column_stack([device.to_host(x[:, :lines]).ravel() for x in wall.points[:-1]])
        heights = sum(
            self._interfaces.free_level_set(records[SurfaceState].surfaces).heights(feet) / 2
            for records in (step.previous.records, step.records)
        )
        above_middle = (
            device.asarray(heights).reshape(faces, lines) - wall.points[-1][:, lines : 2 * lines]
        )
        filled = 0.5 + above_middle / self.problem.space.geometry.widths[wall.cells, -1:]
        return xp.concatenate(
            partial_gauss_weights(xp.minimum(xp.maximum(filled, 0.0), 1.0)), axis=1
        )

    def check(self, step: TimeStep, diagnostics: Mapping[str, float]) -> None:
        problem = self.problem
        balance = step.records[VolumeBalance]
        cell_height = problem.device.extremes(problem.space.geometry.widths[:, -1])[0]
        allowed = SHARE_OF_CELL * cell_height + SHARE_OF_RELIEF * diagnostics["topography_range"]
        if balance.has_warned or abs(balance.surplus) <= allowed:
            return
        step.update(replace(balance, has_warned=True))
        problem.warn(
            f"The flow does not keep the rock's volume: by step {step.previous.step + 1} the free "
            f"surface has had to be {'lowered' if balance.surplus > 0 else 'raised'} by "
            f"{abs(balance.surplus):.3g}. Refine the cells at the surface, or give a shorter "
            "time.max_step."
        )
