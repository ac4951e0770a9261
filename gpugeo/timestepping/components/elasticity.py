"""The component that carries elastic stress from one step to the next."""

from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.equations.advection.particle_stress import (
    StressCarriers,
    rotate_stress,
    stress_carriers,
)
from gpugeo.materials.state import MaterialState
from gpugeo.particles.state import ParticleState
from gpugeo.problem.state import Records
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


@dataclass(frozen=True)
class StressState:
    """What the particles cannot show of each entry of `MaterialState.old_stress`."""

    remainders: tuple[Array, ...] = stored(Lives.AT_POINTS, "carried.stress_remainders", ())
    """(2 components, cells, points): the stress and its change, less the particles' projection"""

    def for_entries(self, count: int) -> tuple[Array, ...]:
        """Return the remainders, or none if they were stored under another averaging."""
        return self.remainders if len(self.remainders) == count else ()


class ElasticStress(StepComponent):
    """Keeps the stress on the particles, and turns it with the flow.

    Going to the particles and back would smooth the stress in each step, and a body at rest would
    creep. So what that loses stays at the quadrature points, until the particles have taken it up.
    """

    record_type = StressState

    def _carriers(self, records: Records) -> list[StressCarriers | None]:
        problem = self.problem
        swarm = records[ParticleState].swarm
        visible = swarm["material"]
        if problem.interfaces:
            surfaces = problem.surfaces(records)
            visible = problem.interfaces.materials_at(visible, swarm["position"], surfaces)
        return stress_carriers(problem.locator, swarm, visible, problem.stokes.materials)

    def _rotate(self, step: TimeStep, displacement: Array) -> None:
        swarm = step.records[ParticleState].swarm
        step.update(ParticleState(rotate_stress(self.problem.locator, swarm, displacement)))

    def advect(self, step: TimeStep) -> None:
        self._rotate(step, step.dt * step.mean_velocity)

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        swarm = records[ParticleState].swarm
        all_carriers = self._carriers(records)
        remainders = records[StressState].for_entries(len(all_carriers))
        stresses: list[Array] = []
        changes: list[Array] = []
        for entry, carriers in enumerate(all_carriers):
            both = None if carriers is None else carriers.project(swarm)
            if both is not None and remainders:
                both += remainders[entry]
            stresses.append(None if both is None else both[: len(both) // 2])
            changes.append(None if both is None else both[len(both) // 2 :])
        return replace(
            state,
            old_stress=tuple(stresses),
            stress_change=tuple(changes),
            elastic_step=rule.dt,
            elastic_lag=rule.lag,
            elastic_ratio=rule.ratio or 1.0,
        )

    def after_solve(self, step: TimeStep) -> None:
        xp = self.problem.device.xp
        solution = step.solution
        memory = solution.materials.rheology.memory
        assert memory is not None
        new_stresses = memory.new_stresses(
            solution.viscosity_tensor, solution.strain_rate_tensor, solution.stress_tensor
        )
        swarm = step.records[ParticleState].swarm
        earlier_remainders = step.records[StressState].for_entries(len(new_stresses))
        remainders: list[Array] = []
        for entry, carriers in enumerate(self._carriers(step.records)):
            new = new_stresses[entry]
            if carriers is None or new is None:
                remainders.append(None)
                continue
            old = step.materials.old_stress[entry]
            projected = old - earlier_remainders[entry][: len(old)] if earlier_remainders else old
            change = new.stress - old
            swarm = carriers.updated(swarm, new, projected, change)
            remainder = xp.concatenate([new.stress, change]) - carriers.project(swarm)
            remainders.append(remainder * (new.retained_share > 0))
        step.update(ParticleState(swarm))
        step.update(StressState(tuple(remainders)))

    def correct(self, step: TimeStep) -> None:
        self._rotate(step, step.correction)
