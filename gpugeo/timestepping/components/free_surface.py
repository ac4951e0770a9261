"""The free surface's stabilisation (FSSA) in a step. `surfaces.free_surface` has the scheme."""

import math
from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.model import MaterialOutputs
from gpugeo.materials.state import MaterialState
from gpugeo.problem.state import State
from gpugeo.store.state_layout import Lives, stored
from gpugeo.surfaces.advection import sample_on_all_ranks
from gpugeo.surfaces.free_surface import Stabilisation
from gpugeo.surfaces.remeshing import move_along_walls
from gpugeo.surfaces.state import SurfaceState
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


@dataclass(frozen=True)
class FreeSurfaceState:
    """How fast relief as narrow as a cell relaxed in the last step; None at the start."""

    cell_relaxation_rate: float | None = stored(Lives.ON_EVERY_RANK, "memory.softness")


def _restoring_force(materials: MaterialOutputs) -> Array:
    """Return density g delta, the force that a unit uplift meets: (cells, points)."""
    inputs = materials.inputs
    density = inputs.xp.maximum(inputs.as_array(materials.density), 0.0)
    return inputs.state.in_rock(materials.model.gravity * density) * inputs.state.surface_delta


def _stabilisation(step: TimeStep) -> Stabilisation:
    rate = step.previous.records[FreeSurfaceState].cell_relaxation_rate
    return Stabilisation.of_step(step.dt, rate)


class FreeSurface(StepComponent):
    """Makes the motion of the free surface, which `TrackedSurfaces` advects, linearly implicit."""

    record_type = FreeSurfaceState

    def predict(self, step: TimeStep) -> None:
        stabilisation = _stabilisation(step)
        step.prediction_time = step.time - (1 - stabilisation.extrapolation) * step.dt
        previous = step.previous
        if previous.step == 0:
            # The first flow may be far too fast to extrapolate: take the implicit Euler one.
            materials = previous.records[MaterialState]
            rhs = self.problem.right_hand_side(previous.temperature, 0.0, materials)
            rhs = replace(rhs, damping=stabilisation.force_time * _restoring_force(rhs.materials))
            step.previous = replace(previous, flow=self.problem.solve_flow(rhs, previous.flow).flow)

    def before_solve(self, step: TimeStep) -> None:
        """Add the force -damping ((u - u*) . up) up; the operator applies its part in u."""
        space = self.problem.space
        stokes = self.problem.stokes
        damping = _stabilisation(step).force_time * _restoring_force(step.rhs.materials)
        predicted_uplift = stokes.body_force.upward_part(space.values(step.predicted_velocity))
        force = space.device.zeros((space.mesh.dim, *space.point_shape))
        for axis, up in stokes.body_force.up.items():
            force[axis] = damping * predicted_uplift * up
        step.rhs = replace(stokes.assembler.add_force(step.rhs, force), damping=damping)

    def after_solve(self, step: TimeStep) -> None:
        """Move all the surfaces on by the part of the flow that was not predicted."""
        problem = self.problem
        assert problem.interfaces is not None
        unpredicted = step.solution.nodal_velocity - step.predicted_velocity
        displacement = problem.space.values(unpredicted) * _stabilisation(step).correction_time
        record = step.records[SurfaceState]
        surfaces = {}
        for name, surface in record.surfaces.items():
            shift = sample_on_all_ranks(problem.locator, displacement, surface.points)
            points = surface.points + shift
            surfaces[name] = move_along_walls(surface, points, problem.interfaces.bounds)
            problem.interfaces.require_room(name, surfaces[name])
        step.update(replace(record, surfaces=surfaces))
        step.update(FreeSurfaceState(_cell_relaxation_rate(step.solution)))

    def relaxation_rate(self, state: State) -> float:
        """Return the rate for relief shaped like the flow: density g uplift^2 / dissipation."""
        problem = self.problem
        stokes = problem.stokes
        materials = stokes.assembler.evaluate_materials(
            state.temperature, state.time, state.records[MaterialState]
        )
        velocity = problem.space.values(stokes.operator.velocity(state.flow))
        uplift = stokes.body_force.upward_part(velocity)
        restoring_power = problem.space.mean(_restoring_force(materials) * uplift**2)
        dissipation = abs(state.diagnostics["dissipation"] * (problem.model.flow.rayleigh or 1))
        return restoring_power / (dissipation or math.inf)


def _cell_relaxation_rate(solution: SolutionFields) -> float:
    """Return the mean of density g h / viscosity over the surface, h being a cell's width."""
    space = solution.space
    widths = space.geometry.widths.max(axis=1)[:, None]
    rates = _restoring_force(solution.materials) * widths / solution.viscosity
    surface_area = space.mean(solution.in_rock(solution.rhs.state.surface_delta))
    return space.mean(rates) / (surface_area or math.inf)
