"""The registry's columns of `diagnostics.csv`, in the order in which they are written."""

import math
from collections.abc import Callable
from typing import Any

from gpugeo.config.advection import has_particles
from gpugeo.config.model import Model
from gpugeo.config.outputs.protocols import SolvedState
from gpugeo.config.outputs.quantity import (
    Location,
    Quantity,
    always,
    by_dimension,
    has_free_surface,
    has_heat,
    lists_materials,
)
from gpugeo.config.resolved_materials import can_yield

_VOLUME = by_dimension("m2", "m3")


def _column(
    name: str,
    unit: str | Callable[[Model, int], str],
    meaning: str,
    compute: Callable[[SolvedState], Any],
    applies: Callable[[Model], bool] = always,
    reserved: bool = True,
) -> Quantity[SolvedState]:
    return Quantity(name, unit, Location.COLUMN, meaning, compute, applies, reserved=reserved)


def _power_unit(model: Model, _: int) -> str:
    """Return the unit of work and dissipation, which are divided by Ra if there is one."""
    return "K m/s" if model.flow.rayleigh else "W/m3"


def _has_paths(model: Model) -> bool:
    return bool(model.particles and model.particles.paths) and has_particles(model)


def _rms_velocity(state: SolvedState) -> float:
    fields = state.fields
    return math.sqrt(sum(fields.mean(component**2) for component in fields.velocity))


def _rms_surface_speed(state: SolvedState) -> float | None:
    squared = state.surface_speed_squared
    return None if squared is None else math.sqrt(squared.mean)


def _largest_surface_speed(state: SolvedState) -> float | None:
    squared = state.surface_speed_squared
    return None if squared is None else math.sqrt(squared.maximum)


def _integrals_by_material(state: SolvedState, values: Any) -> dict[str, float]:
    fields = state.fields
    return {
        name: fields.integral(fields.in_rock(fraction) * values)
        for name, fraction in fields.fractions.items()
    }


COLUMNS: tuple[Quantity[SolvedState], ...] = (
    _column("vrms", "m/s", "The root mean square velocity, `sqrt(<u.u>)`.", _rms_velocity),
    _column(
        "nu_{wall}",
        "",
        "The Nusselt number: a wall's mean heat flux, over the conductive flux if it and the "
        "opposite wall are held at different temperatures. It counts up, to the right, to the "
        "back, or outward through a mesh file's wall. Side walls that insulate are left out.",
        lambda state: state.heat_flux.nusselt,
        has_heat,
    ),
    _column(
        "q{corner}",
        "",
        "In 2-D, that flux at the corners 1 to 4: top left, top right, bottom right, bottom left.",
        lambda state: state.heat_flux.corners,
        has_heat,
    ),
    _column(
        "heat_flux_{wall}",
        "W/m2",
        "With conductivities, a wall's mean heat flux, signed like the Nusselt number.",
        lambda state: state.heat_flux.mean,
        lambda model: model.conductive,
    ),
    _column(
        "t_mean",
        "K",
        "The mean temperature, `<T>`.",
        lambda state: state.fields.mean(state.fields.temperature),
        has_heat,
    ),
    _column(
        "t_core",
        "K",
        "The core's temperature.",
        lambda state: state.bottom_temperature,
        lambda model: bool(model.heat and model.heat.core),
    ),
    _column(
        "vrms_surface",
        "m/s",
        "The root mean square speed along the top wall.",
        _rms_surface_speed,
        lambda model: not has_free_surface(model),
    ),
    _column(
        "vmax_surface",
        "m/s",
        "The largest speed along the top wall.",
        _largest_surface_speed,
        lambda model: not has_free_surface(model),
    ),
    _column(
        "viscosity_min",
        "Pa s",
        "The least viscosity at a quadrature point.",
        lambda state: state.fields.extremes(state.fields.viscosity)[0],
    ),
    _column(
        "viscosity_max",
        "Pa s",
        "The largest viscosity at a quadrature point.",
        lambda state: state.fields.extremes(state.fields.viscosity)[1],
    ),
    _column(
        "work",
        _power_unit,
        "The work of the body force, `<force . u>`, over Ra if there is one.",
        lambda state: state.energy_balance.work,
    ),
    _column(
        "dissipation",
        _power_unit,
        "The viscous dissipation, `<2 eta e:e>`, over Ra if there is one.",
        lambda state: state.energy_balance.dissipation,
    ),
    _column(
        "energy_imbalance_percent",
        "",
        "The difference of work and dissipation, if the walls do no work. It holds the work of the "
        "restoring force with which moving materials are stepped.",
        lambda state: state.energy_balance.imbalance_percent,
    ),
    _column(
        "stress_mean",
        "Pa",
        "With materials, the mean of the stress invariant.",
        lambda state: state.fields.mean(state.fields.stress),
        lists_materials,
    ),
    _column(
        "stress_max",
        "Pa",
        "With materials, the largest stress invariant.",
        lambda state: state.fields.extremes(state.fields.stress)[1],
        lists_materials,
    ),
    _column(
        "yielding",
        "",
        "With a yield stress, the mean share of the strain rate that is plastic.",
        lambda state: state.fields.mean(state.fields.plastic_share),
        can_yield,
    ),
    _column(
        "volume_{material}",
        _VOLUME,
        "A material's volume.",
        lambda state: _integrals_by_material(state, 1.0),
        lists_materials,
    ),
    _column(
        "work_{material}",
        by_dimension("W/m", "W"),
        "The integral over a material of stress : strain rate.",
        lambda state: _integrals_by_material(state, state.fields.stress_power),
        lists_materials,
    ),
    _column(
        "force_{wall}_{axis}",
        by_dimension("N/m", "N"),
        "With materials, the force that a wall exerts on the fluid, from the residual.",
        lambda state: state.boundary_forces,
        lists_materials,
    ),
    _column(
        "vrms_surface",
        "m/s",
        "Under a free surface, its root mean square horizontal speed.",
        _rms_surface_speed,
        has_free_surface,
    ),
    _column(
        "vmax_surface",
        "m/s",
        "Under a free surface, its largest horizontal speed.",
        _largest_surface_speed,
        has_free_surface,
    ),
    _column(
        "topography_min",
        "m",
        "The free surface's least height over its `level`.",
        lambda state: state.topography.minimum,
        has_free_surface,
    ),
    _column(
        "topography_max",
        "m",
        "The free surface's largest height over its `level`.",
        lambda state: state.topography.maximum,
        has_free_surface,
    ),
    _column(
        "topography_range",
        "m",
        "The difference of those two heights.",
        lambda state: state.topography.maximum - state.topography.minimum,
        has_free_surface,
    ),
    _column(
        "topography_mean",
        "m",
        "The free surface's mean height over its `level`.",
        lambda state: state.topography.mean,
        has_free_surface,
    ),
    _column(
        "eroded_volume",
        _VOLUME,
        "The volume that erosion has removed since the start.",
        lambda state: state.eroded_volume,
        lambda model: bool(model.erosion),
    ),
    _column(
        "deposited_volume",
        _VOLUME,
        "The volume that has been deposited since the start.",
        lambda state: state.deposited_volume,
        lambda model: bool(model.erosion),
    ),
    _column(
        "height_min_{surface}",
        "m",
        "The lowest z of any other surface; 0 while that surface is absent.",
        lambda state: {name: z.minimum for name, z in state.surface_heights.items()},
        lambda model: bool(model.surfaces),
    ),
    _column(
        "height_max_{surface}",
        "m",
        "The highest z of that surface.",
        lambda state: {name: z.maximum for name, z in state.surface_heights.items()},
        lambda model: bool(model.surfaces),
    ),
    _column(
        "particles",
        "",
        "The number of particles.",
        lambda state: state.particle_count,
        has_particles,
    ),
    _column(
        "path_{path}_{axis}",
        "m",
        "The position of a point of `particles.paths`.",
        lambda state: state.path_positions,
        _has_paths,
    ),
    _column(
        "path_{path}_pressure",
        "Pa",
        "The pressure at that point.",
        lambda state: state.along_paths(state.fields.pressure),
        _has_paths,
    ),
    _column(
        "path_{path}_temperature",
        "K",
        "The temperature at that point.",
        lambda state: state.path_temperatures,
        lambda model: _has_paths(model) and has_heat(model),
    ),
)

CLOSING_COLUMNS: tuple[Quantity[SolvedState], ...] = (
    _column(
        "cells",
        "",
        "The number of cells of an adaptive mesh.",
        lambda state: state.cell_count,
        lambda model: bool(model.adapt and model.adapt.criteria),
    ),
)
"""These follow the model's own measures."""
