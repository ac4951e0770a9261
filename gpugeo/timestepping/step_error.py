"""Measures of a finished step: its truncation error, and how fast the solution still changes."""

import math

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.timestepping.time_step import TimeStep

BDF2_ERROR_SHARE = 3 / 11
"""Of the gap between the solution and its quadratic predictor, the share that is BDF2's own"""
ADVECTION_SHARE = 0.1
"""This share of |u . grad T| counts as a rate of change, so that steady states take long steps."""
SOLVER_NOISE = 1e-9
"""Relative to T: a change in one step that is only the error of the heat solve"""
NEGLIGIBLE_RATE = 1e-6
"""Relative to the rate of diffusion across the domain: a rate of change that does not matter"""


def _nodal_rms(space: Space, field: Array) -> float:
    """Return the root mean square of a field (nodes,) or (nodes, components)."""
    return math.sqrt(space.device.total(field.T**2 * space.node_shares))


def temperature_error(step: TimeStep, counts_flow: bool) -> float:
    """Return the step's error in dT/dt relative to the size of dT/dt, which is of order dt^2.

    If it `counts_flow`, (u - u*) . grad T is part of it, u* being the predicted flow. Being
    relative, the measure follows a disturbance of any amplitude, down to the solvers' noise.
    """
    problem = step.problem
    space = problem.space
    assert problem.energy is not None and step.heat is not None
    temperature = step.heat.temperature
    gradient = space.gradients(temperature)
    advection = (step.solution.velocity * gradient).sum(axis=0)
    predictor_error = (temperature - step.predicted_temperature) * problem.energy.is_free
    error = BDF2_ERROR_SHARE * _nodal_rms(space, predictor_error) / step.dt
    if counts_flow:
        assumed_advection = (step.energy.form.velocity * gradient).sum(axis=0)
        error += math.sqrt(space.mean((advection - assumed_advection) ** 2))
    rate = _nodal_rms(space, temperature - step.previous.temperature) / step.dt
    rate += ADVECTION_SHARE * math.sqrt(space.mean(advection**2))
    diffusion_rate = step.heat.coefficients.diffusivity / problem.mesh.roots.height**2
    noise_rate = SOLVER_NOISE / step.dt + NEGLIGIBLE_RATE * diffusion_rate
    noise = _nodal_rms(space, temperature) * noise_rate
    return error / (rate + noise) if error else 0.0


def rate_of_change(step: TimeStep, vrms: float) -> float:
    """Return the faster of the temperature's and the velocity's changes, each over its size.

    A flow slower than diffusion counts as that fast, unless it is growing.
    """
    problem = step.problem
    space = problem.space
    previous = step.previous
    diffusion_speed = 0.0
    changes = []
    if step.heat:
        diffusion_speed = step.heat.coefficients.diffusivity / problem.mesh.roots.height
        coldest, hottest = problem.device.extremes(step.heat.temperature)
        warming = _nodal_rms(space, step.heat.temperature - previous.temperature)
        changes.append(warming / (hottest - coldest or 1))
    acceleration = _nodal_rms(space, step.solution.nodal_velocity - step.previous_velocity)
    changes.append(acceleration / (max(vrms, diffusion_speed) or 1))
    growth = vrms - previous.diagnostics["vrms"]
    changes.append(growth / (max(vrms, NEGLIGIBLE_RATE * diffusion_speed) or 1))
    return max(changes) / step.dt
