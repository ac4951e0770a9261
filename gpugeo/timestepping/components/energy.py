"""The components that step the temperature: on the mesh or on particles, and within its bounds."""

from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.equations.advection.particle_history import advected_temperature, update_temperature
from gpugeo.equations.energy.bounds import Bounds, temperature_bounds, within_bounds
from gpugeo.equations.energy.equation import EnergyEquation, HeatSolution
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.materials.state import MaterialState
from gpugeo.materials.stretched import StretchedRock
from gpugeo.particles.state import ParticleState
from gpugeo.problem.state import State
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.bdf2 import extrapolate
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import EnergySystem, TimeStep

REDUCTION = 1e-7
"""Of the residual that leaving the temperature unchanged would have"""
LIMITER_MEMORY = 3
"""The number of states through which the error estimate's parabola passes"""


class EnergyComponent(StepComponent):
    """A component of a model that has heat."""

    @property
    def energy(self) -> EnergyEquation:
        assert self.problem.energy is not None
        return self.problem.energy


@dataclass(frozen=True)
class FillingState:
    """Under a free surface, how fast `StretchedRock.filled` changed in the last step."""

    rate: Array | None = stored(Lives.AT_POINTS, "memory.filling_rate")


class MeshTemperature(EnergyComponent):
    """Advects and diffuses the temperature on the mesh, by one BDF2 step in the predicted flow."""

    record_type = FillingState
    solves_energy = True
    estimates_error = True

    def diffusivity(self, state: State) -> float:
        return self.problem.diffusivity(state)

    def solve_energy(self, step: TimeStep) -> None:
        energy = self.energy
        expected = None
        if energy.reads_temperature:
            expected = extrapolate(step.times[:2], step.temperatures, step.time)
        coefficients = energy.coefficients(expected, step.time, step.materials, step.predicted_flow)
        if coefficients.stretched:
            coefficients = replace(
                coefficients, filling_rate=self._filling_rate(step, coefficients.stretched)
            )
        form = energy.weak_form(step.predicted_velocity, coefficients)
        form, mass_coefficient, history = self._discretise(step, form)
        energy.set_operator(form, mass_coefficient)
        load = energy.load(form, history, step.time)
        temperature = step.temperatures[0].copy()
        energy.set_dirichlet_values(temperature, step.time, step.wall_temperatures)
        energy.solve(load, temperature, REDUCTION, step.predicted_temperature)
        step.energy = EnergySystem(form, history, load, temperature)

    def _filling_rate(self, step: TimeStep, stretched: StretchedRock) -> Array:
        """Return how fast cut cells fill, by the same rule as dT/dt, and record its mean."""
        before = StretchedRock(stretched.space, step.previous.records[MaterialState])
        mean_rate = (stretched.filled - before.filled) / step.dt
        earlier_rate = step.records[FillingState].rate
        step.update(FillingState(mean_rate))
        if earlier_rate is None:
            return mean_rate
        return mean_rate + step.bdf2.lag * (mean_rate - earlier_rate)

    def _discretise(self, step: TimeStep, form: SupgForm) -> tuple[SupgForm, float, Array]:
        """Return the weak form to solve, and s and the history of dT/dt = s T - history."""
        return form, step.bdf2.mass_coefficient, step.bdf2.history(step.temperatures)


@dataclass(frozen=True)
class BoundsState:
    """The range that the maximum principle allows, which only widens."""

    bounds: Bounds | None = stored(Lives.ON_EVERY_RANK, "memory.bounds")
    """None at the start, when it is the temperature's own"""
    was_limited: tuple[bool, ...] = stored(Lives.ON_EVERY_RANK, "memory.limited", ())
    """Whether the limiter acted in each of the last steps, the newest first"""


class TemperatureBounds(EnergyComponent):
    """Ends the solve for the temperature: takes its boundary heat, and then limits it."""

    record_type = BoundsState

    def solve_energy(self, step: TimeStep) -> None:
        energy = self.energy
        record = step.records[BoundsState]
        solved = step.energy.temperature
        coefficients = step.energy.form.coefficients
        bounds = record.bounds or energy.device.extremes(step.previous.temperature)
        bounds = temperature_bounds(energy, bounds, solved, coefficients, step.time, step.dt)
        limited = solved
        if energy.section.bounded:
            limited = within_bounds(energy.limiter, solved, bounds, energy.is_free)
        boundary_heat = energy.boundary_heat(step.energy.load, solved)
        step.heat = HeatSolution(limited, boundary_heat, coefficients)
        was_limited = (limited is not solved, *record.was_limited)[:LIMITER_MEMORY]
        step.update(BoundsState(bounds, was_limited))

    def has_added_noise(self, step: TimeStep) -> bool:
        return any(step.records[BoundsState].was_limited)


class ParticleTemperature(MeshTemperature):
    """Lets particles carry the temperature. The mesh takes an Euler step of diffusion alone."""

    estimates_error = False

    def _discretise(self, step: TimeStep, form: SupgForm) -> tuple[SupgForm, float, Array]:
        swarm = step.records[ParticleState].swarm
        advected = advected_temperature(self.problem.locator, swarm, step.previous.temperature)
        return form.without_advection(), 1 / step.dt, advected / step.dt

    def after_solve(self, step: TimeStep) -> None:
        system = step.energy
        coefficients = system.form.coefficients
        bounds = step.records[BoundsState].bounds
        assert bounds is not None
        swarm = update_temperature(
            self.problem.locator,
            step.records[ParticleState].swarm,
            advected=system.history * step.dt,
            diffused=system.temperature,
            diffusivity_dt=step.dt * coefficients.conductivity / coefficients.capacity,
            bounds=bounds,
        )
        step.update(ParticleState(swarm))
