"""Particle shifting, which keeps the particles' volumes evenly spread over the domain.

The discrete flow is not free of divergence at every point, and splitting and merging move a little
volume too. Where the particles thin out on one side of an interface, that material's fractions
would come to hold more than its particles do. So from time to time all particles are displaced by
the gradient of a potential, with

    laplacian(potential) = RELAXATION (particles' volume / true volume - 1).

That displacement is smooth, so it mixes nothing.
"""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.particles.state import ParticleState
from gpugeo.particles.swarm import Projection
from gpugeo.solvers.transport import TransportSolver
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep

CELLS_BETWEEN_SHIFTS = 8.0
"""The particles are shifted each time that the fastest of them have crossed this many cells."""
RELAXATION = 0.5
"""The share of the unevenness that one shift removes"""
SCREENING = 1e-2
"""Times 1 / height^2: a small term in the potential itself, which fixes its level"""
REDUCTION = 1e-3
"""Of the residual. The next shift takes up what this one leaves."""
STIFF_RELAXATION = 1.0
"""If an interface relaxes more than this in a step, as under air, a shift would only shake it."""


@dataclass(frozen=True)
class ShiftingState:
    """The sum of the Courant numbers of the steps since the last shift."""

    cells_crossed: float = stored(Lives.ON_EVERY_RANK, "memory.cells_crossed", 0.0)


class ParticleShifting(StepComponent):
    """Shifts the particles that give the fractions, in a domain that nothing enters or leaves."""

    record_type = ShiftingState

    def after_solve(self, step: TimeStep) -> None:
        problem = self.problem
        courant = step.dt * problem.device.largest(
            problem.space.geometry.crossing_rate(step.solution.velocity)
        )
        cells_crossed = step.records[ShiftingState].cells_crossed + courant
        is_due = cells_crossed >= CELLS_BETWEEN_SHIFTS
        step.update(ShiftingState(0.0 if is_due else cells_crossed))
        if is_due and not self._has_stiff_interface(step):
            swarm = step.records[ParticleState].swarm
            shift = self._shift(Projection(problem.locator, swarm).cover())
            step.update(
                ParticleState(
                    problem.particle_transport.shift(swarm, shift, step.previous.step + 1)
                )
            )

    def _has_stiff_interface(self, step: TimeStep) -> bool:
        if step.rhs.damping is None:
            return False
        heights = self.problem.space.geometry.widths[:, -1:]
        relaxation = step.rhs.damping * heights**2 / step.solution.viscosity
        return self.problem.device.largest(relaxation) > STIFF_RELAXATION

    def _shift(self, cover: Array) -> Array:
        """Return the displacement (dim, cells, points) that evens out `cover` (cells, points)."""
        space = self.problem.space
        device = space.device
        zeros = device.zeros(space.point_shape)
        solver = TransportSolver(space, device.xp.ones(space.nodes, dtype=bool))
        screening = zeros + SCREENING / space.mesh.roots.height**2
        solver.set_coefficients([*[zeros] * space.mesh.dim, screening, zeros + 1, zeros])
        load = space.integrate(RELAXATION * (space.mean(cover) - cover)[None]).ravel()
        potential = device.zeros(space.nodes)
        if not solver.solve(load, potential, REDUCTION).converged:
            raise SolveError("The solve that keeps the particles evenly spread did not converge.")
        # The gradient is made continuous, so that particles neither part nor meet at a face.
        return space.values(space.project_to_nodes(space.gradients(potential)))
