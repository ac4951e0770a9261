"""What a step does to the values that particles carry: strain, temperature and the rest."""

from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.parsing.formula import variables_of
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Projection, Swarm

SUBGRID_DECAY = 16
"""Times diffusivity / cell width^2 along each axis: the rate at which detail finer than the nodes
fades. It is that of the shortest wave on nodes half a cell apart, by finite differences."""


def _at_particles(locator: Locator, swarm: Swarm, values: Array, bounded: bool = True) -> Array:
    return locator.interpolate(values, swarm["cell"], swarm["place"], bounded)


def update_history(swarm: Swarm, solution: SolutionFields, dt: float) -> Swarm:
    """Return the swarm after a step of length `dt` in the flow at that step's end."""
    stokes = solution.stokes
    locator = stokes.locator
    changed = {"strain": _at_particles(locator, swarm, dt * solution.strain_rate)}
    if stokes.materials.can_yield:
        changed["plastic_strain"] = _at_particles(locator, swarm, dt * solution.plastic_strain_rate)
    fields: Any = stokes.model.particles.fields if stokes.model.particles else {}
    for name, field in fields.items():
        if field.rate:
            changed[name] = dt * _rate(swarm, solution, field.rate, f"particles.fields.{name}.rate")
    for name, increment in changed.items():
        increment += swarm[name]
    return swarm | changed


def _rate(swarm: Swarm, solution: SolutionFields, formula: Formula, key: str) -> Array:
    """Return a particle field's rate, from the particles' own values where they have them."""
    source = solution.stokes.sources.of(formula, key)
    names = variables_of(formula)
    columns = {name: "temperature" if name == "T" else name for name in names - {"stress"}}
    variables = {name: swarm[column] for name, column in columns.items() if column in swarm}
    if "T" in names and "T" not in variables:
        variables["T"] = solution.temperature_at(swarm["cell"], swarm["place"])
    for name, values in solution.variables(names - variables.keys()).items():
        # The pressure is interpolated to full order. The others may jump, and keep their range.
        is_bounded = name != "pressure"
        # Adding zero makes a contiguous copy, which the kernel needs.
        variables[name] = _at_particles(solution.stokes.locator, swarm, values + 0.0, is_bounded)
    return source(list(swarm["position"].T), t=solution.time, **variables)


def advected_temperature(locator: Locator, swarm: Swarm, on_mesh: Array) -> Array:
    """Return the particles' temperature at the quadrature points: (cells, points).

    Only their departure from the mesh's old field `on_mesh` (nodes,) is averaged, so that a smooth
    field is not smeared.
    """
    values = locator.space.values(on_mesh)
    departure = swarm["temperature"] - _at_particles(locator, swarm, values, bounded=False)
    return values + Projection(locator, swarm)(departure)


def update_temperature(
    locator: Locator,
    swarm: Swarm,
    advected: Array,
    diffused: Array,
    diffusivity_dt: Any,
    bounds: tuple[float, float],
) -> Swarm:
    """Return the swarm with the mesh's change of temperature, and with subgrid diffusion.

    That change is from `advected` (cells, points) to `diffused` (nodes,). `diffusivity_dt` is the
    diffusivity times the step.
    """
    space = locator.space
    xp = locator.device.xp
    values = space.values(diffused)
    narrowest = space.geometry.widths.min(axis=1)[:, None]
    surviving = xp.exp(-SUBGRID_DECAY * space.mesh.dim * diffusivity_dt / narrowest**2)
    detail = swarm["temperature"] - _at_particles(locator, swarm, advected, bounded=False)
    detail = _at_particles(locator, swarm, surviving + 0 * values) * detail
    temperature = _at_particles(locator, swarm, values, bounded=False) + detail
    return swarm | {"temperature": xp.minimum(xp.maximum(temperature, bounds[0]), bounds[1])}
