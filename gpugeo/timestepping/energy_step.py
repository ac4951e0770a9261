"""One time step of the temperature, with the core's if there is one."""

from dataclasses import dataclass, replace
from typing import Any

from gpugeo.device import Array
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.problem.problem import Problem
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.material_transport import Carried

REDUCTION = 1e-7
"""Of the residual that leaving the temperature unchanged would have."""


@dataclass(frozen=True)
class HeatStep:
    temperature: Array
    inflow: Array
    """The heat that enters at held nodes"""
    bounds: list[float]
    cores: list[float]
    """The core's last two temperatures, newest first; empty if there is no core"""


def step_heat(
    problem: Problem,
    advection: SupgForm,
    stage: Bdf2Step,
    temperatures: list[Array],
    memory: dict[str, Any],
    carried: Carried,
    guess: Array | None = None,
) -> HeatStep:
    """Where particles carry the temperature, the mesh takes an Euler step of diffusion alone, and
    the particles in `carried` are brought up to date."""
    heat, carriers, medium = problem.heat, problem.carriers, advection.medium
    assert heat is not None
    if on_particles := carriers.options.temperature:
        advection = replace(
            advection, velocity=0 * advection.velocity, upwinding=0 * advection.upwinding
        )
        brought = carriers.carried_temperature(carried["particles"], temperatures[0])
        storage, history = 1 / stage.step, brought / stage.step
    else:
        storage, history = stage.storage, stage.history(temperatures)
    heat.prepare(advection, storage)
    load = heat.load(advection, history, stage.time)
    cores = memory.get("cores") or heat.first_core()
    temperature = temperatures[0].copy()
    heat.hold_walls(temperature, stage.time, *cores[:1])
    heat.solve(load, temperature, REDUCTION, guess)
    if cores:
        cores = [_cool_core(problem, advection, stage, cores, load, temperature), cores[0]]
    bounds = heat.widened(memory["bounds"], temperature, medium, stage.time, stage.step)
    if on_particles:
        diffused = stage.step * medium.conductivity / medium.capacity
        carried["particles"] = carriers.warmed(
            carried["particles"], brought, temperature, diffused, bounds
        )
    return HeatStep(temperature, heat.inflow(load, temperature), bounds, cores)


def _cool_core(
    problem: Problem,
    advection: SupgForm,
    stage: Bdf2Step,
    cores: list[float],
    load: Array,
    temperature: Array,
) -> float:
    """The new Tc in dTc/dt = heating - 3 q / (C radius), q being the flux into the mantle.

    `temperature` holds the old one, and is corrected in place. It is linear in Tc, so one more
    solve, for a unit rise of the core, makes the coupling implicit.
    """
    heat, space, device = problem.heat, problem.space, problem.device
    assert heat is not None and heat.config.core is not None
    core, bottom, unit = heat.config.core, problem.walls["bottom"], device.zeros(space.nodes)
    space.halo.assign(unit, bottom.nodes, 1.0)
    counted = space.halo.owned_part(unit.copy())
    heat.solve(0 * load, unit, REDUCTION)
    capacity = core.capacity * space.mean(advection.medium.capacity + 0 * advection.upwinding)
    radius = core.radius or float(problem.mesh.roots.layer_edges[0])
    loss, further = (
        3 / (capacity * radius * bottom.area) * device.total(counted * heat.inflow(*pair))
        for pair in ((load, temperature), (0 * load, unit))
    )
    lag = stage.history(cores) - stage.storage * cores[0]
    rise = (core.heating - loss + lag) / (stage.storage + further)
    temperature += rise * unit
    return float(cores[0] + rise)
