"""The cooling core: a well-mixed ball whose temperature is that of the mantle's bottom."""

from dataclasses import dataclass

from gpugeo.config.walls import wall_conditions
from gpugeo.device import Array
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components.energy import REDUCTION, EnergyComponent
from gpugeo.timestepping.time_step import TimeStep


@dataclass(frozen=True)
class CoreState:
    """The core's last two temperatures, the newest first; none at the start."""

    temperatures: tuple[float, ...] = stored(Lives.ON_EVERY_RANK, "memory.cores", ())


class CoreCooling(EnergyComponent):
    """dTc/dt = heating - 3 q / (C radius), with q the mean heat flux into the mantle.

    The mantle's temperature is first solved for with the old Tc. It is linear in Tc, so one more
    solve, for a unit rise of the core, makes the coupling implicit.
    """

    record_type = CoreState

    def _temperatures(self, step: TimeStep) -> tuple[float, ...]:
        initial = wall_conditions(self.energy.section.walls, "bottom")[0].temperature
        return step.previous.records[CoreState].temperatures or (initial,)

    def predict(self, step: TimeStep) -> None:
        step.wall_temperatures["bottom"] = self._temperatures(step)[0]

    def solve_energy(self, step: TimeStep) -> None:
        problem = self.problem
        energy = self.energy
        space = problem.space
        system = step.energy
        core = energy.section.core
        assert core is not None
        bottom = problem.walls["bottom"]
        unit_response = problem.device.zeros(space.nodes)
        space.halo.assign(unit_response, bottom.nodes, 1.0)
        on_bottom = space.halo.owned_part(unit_response.copy())
        no_load = 0 * system.load
        energy.solve(no_load, unit_response, REDUCTION)
        mantle_capacity = (
            problem.device.zeros(space.point_shape) + system.form.coefficients.capacity
        )
        capacity = core.capacity * space.mean(mantle_capacity)
        radius = core.radius or float(problem.mesh.roots.layer_edges[0])

        def cooling_rate(load: Array, temperature: Array) -> float:
            heat_flow = problem.device.total(on_bottom * energy.boundary_heat(load, temperature))
            # A ball's area over its volume is 3 / radius.
            return 3 / (capacity * radius * bottom.area) * heat_flow

        cooling = cooling_rate(system.load, system.temperature)
        cooling_per_degree = cooling_rate(no_load, unit_response)
        earlier = self._temperatures(step)
        mass_coefficient = step.bdf2.mass_coefficient
        # BDF2 for the rise: s rise - trend = heating - cooling - cooling_per_degree rise.
        trend = step.bdf2.history(earlier) - mass_coefficient * earlier[0]
        rise = (core.heating - cooling + trend) / (mass_coefficient + cooling_per_degree)
        system.temperature[...] += rise * unit_response
        step.update(CoreState((float(earlier[0] + rise), earlier[0])))
