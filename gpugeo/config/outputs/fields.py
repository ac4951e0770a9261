"""The registry's fields: what snapshots hold, and what formulas can read of a solved flow."""

import math

from gpugeo.config.names import axis_names
from gpugeo.config.outputs.protocols import PointFields, PrimaryFields
from gpugeo.config.outputs.quantity import (
    Location,
    Quantity,
    has_free_surface,
    has_heat,
    lists_materials,
)
from gpugeo.config.resolved_materials import can_yield

NODE_FIELDS: tuple[Quantity[PrimaryFields], ...] = (
    Quantity(
        "temperature",
        "K",
        Location.NODES,
        "The temperature.",
        lambda fields: fields.temperature,
        applies=has_heat,
        variable="T",
    ),
    Quantity(
        "velocity_{axis}",
        "m/s",
        Location.NODES,
        "A component of the velocity.",
        lambda fields: dict(zip(axis_names(len(fields.velocity)), fields.velocity, strict=True)),
        variable="velocity_{axis}",
    ),
    Quantity(
        "radial_velocity",
        "m/s",
        Location.NODES,
        "Under radial gravity, the outward component of the velocity.",
        lambda fields: (
            sum(u * x for u, x in zip(fields.velocity, fields.position, strict=True))
            / fields.xp.sqrt(sum(x * x for x in fields.position) + 1e-300)
        ),
        applies=lambda model: model.mesh.radial,
        variable="radial_velocity",
        reserved=False,
    ),
)
"""These are computed at the nodes for snapshots, and at the quadrature points for formulas."""

POINT_FIELDS: tuple[Quantity[PointFields], ...] = (
    Quantity(
        "speed",
        "m/s",
        Location.POINTS,
        "The magnitude of the velocity.",
        lambda fields: fields.xp.sqrt((fields.velocity**2).sum(axis=0)),
        variable="speed",
    ),
    Quantity(
        "pressure",
        "Pa",
        Location.CELLS,
        "The pressure, which is positive in compression.",
        lambda fields: fields.pressure,
        variable="pressure",
    ),
    Quantity(
        "viscosity",
        "Pa s",
        Location.CELLS,
        "The effective viscosity. A cell holds its geometric mean.",
        lambda fields: fields.viscosity,
        variable="viscosity",
        geometric_mean=True,
    ),
    Quantity(
        "strain_rate",
        "1/s",
        Location.CELLS,
        "The second invariant of the strain rate.",
        lambda fields: fields.strain_rate,
        variable="strain_rate",
    ),
    Quantity(
        "stress",
        "Pa",
        Location.CELLS,
        "The second invariant of the deviatoric stress. It is saved if the model lists materials.",
        lambda fields: fields.stress,
        saved=lists_materials,
        variable="stress",
    ),
    Quantity(
        "yielding",
        "",
        Location.CELLS,
        "The share of the strain rate that is plastic. It is saved if the model lists materials "
        "or has a yield stress.",
        lambda fields: fields.plastic_share,
        saved=lambda model: lists_materials(model) or can_yield(model),
        variable="yielding",
    ),
    Quantity(
        "lode_angle",
        "degrees",
        Location.CELLS,
        "With materials, the Lode angle of the stress.",
        lambda fields: fields.lode_angle * (180 / math.pi),
        applies=lists_materials,
    ),
    Quantity(
        "density",
        "kg/m3",
        Location.CELLS,
        "With materials, the density.",
        lambda fields: fields.in_rock(fields.density),
        applies=lists_materials,
    ),
    Quantity(
        "fraction_{material}",
        "",
        Location.CELLS,
        "A material's volume fraction. A measure reads it by the material's name.",
        lambda fields: {name: fields.in_rock(share) for name, share in fields.fractions.items()},
        applies=lists_materials,
        reserved=False,
    ),
    Quantity(
        "filled",
        "",
        Location.CELLS,
        "Under a free surface, the volume fraction of each cell that is rock.",
        lambda fields: fields.rock_fraction,
        applies=has_free_surface,
    ),
)
"""These are computed at the quadrature points."""
