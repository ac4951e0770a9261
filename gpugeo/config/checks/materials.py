"""Checks of the `materials`, `composition`, `particles` and `measures` sections."""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any

from gpugeo.config.checks.common import (
    check_box_corners,
    check_increasing_pair,
    check_one_per_axis,
    is_set,
    refuse_unused_keys,
)
from gpugeo.config.checks.regions import check_regions
from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.config.flow_laws import flow_laws, with_published_values
from gpugeo.config.model import Model
from gpugeo.config.outputs.registry import is_reserved_column, is_reserved_field
from gpugeo.config.parsing.formula import CONSTANTS, FUNCTIONS
from gpugeo.config.sections.materials import (
    Creep,
    Material,
    Plasticity,
    as_tuple,
    items_with_keys,
)
from gpugeo.config.sections.particles import Composition
from gpugeo.errors import InputError, suggestion

_CRITERION_KEYS = {
    "drucker_prager": ("cohesion", "friction", "cone"),
    "mohr_coulomb": ("cohesion", "friction"),
    "matsuoka_nakai": ("cohesion", "friction"),
    "lade_duncan": ("cohesion", "friction"),
    "von_mises": ("cohesion",),
    "tresca": ("cohesion",),
    "griffith_murrell": ("tensile_strength",),
    "hoek_brown": ("compressive_strength", "slope", "intactness"),
    "cam_clay": ("slope", "consolidation_pressure"),
}
"""The keys that each yield criterion reads. It requires those that have no default."""
_MEASURE_KEYS = {
    "point": ("at",),
    "narrowest": ("lower", "upper"),
    "line_max": ("lower", "upper"),
    "line_min": ("lower", "upper"),
    "grid_rms": ("lower", "upper", "spacing", "where"),
}
"""The keys that each kind of measure reads. It requires all but `where`."""
_MOST_GRID_POINTS = 1e6
"""Of a measure, whose points are all located at once"""

_FORMULA_NAMES = {*POSITION_AND_TIME, *CONSTANTS, *FUNCTIONS}
_STORAGE_NAMES = {
    *("position", "origin", "cell", "place", "particle", "step", "time"),
    *("fractions", "weights", "skin", "anchor", "lead"),
}
"""The names of internal arrays that are stored beside the particle fields, and so are reserved."""


def check_user_names(names: Iterable[str], path: str) -> None:
    """Refuse a name that could not serve as a column, an array or a variable."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(
                "a name is a letter and up to 39 more letters, digits and _. Rename it.",
                f"{path}.{name}",
            )


def _check_variable_names(names: Collection[str], path: str, taken: Collection[str]) -> None:
    """Refuse a name for a new variable if formulas, the output or the model have it already."""
    check_user_names(names, path)
    for name in names:
        if name in {*_FORMULA_NAMES, *_STORAGE_NAMES, *taken} or is_reserved_field(name):
            raise InputError("formulas already use this name. Choose another.", f"{path}.{name}")


def check_materials(model: Model, dim: int) -> None:
    """Refuse materials, particles or measures that are incomplete or contradict the model."""
    _check_variable_names(model.materials, "materials", model.params)
    for name, material in model.materials.items():
        _check_material(model, material, f"materials.{name}", dim)
        _check_thermal_properties(model, material, f"materials.{name}")
    if model.flow.gravity and not model.materials:
        raise InputError("acts on the density of materials. Add some.", "flow.gravity")
    # The layers of a formula are averaged too.
    with_any_averaging = Composition(averaging=model.composition.averaging)
    if not model.materials and model.composition != with_any_averaging:
        raise InputError("there are no materials. Add some, or remove this.", "composition")
    refuse_unused_keys(model.composition, "composition", "method", {"field": ("lewis",)})
    _check_particles(model, dim)
    _check_measures(model, dim)


def _check_material(model: Model, material: Material, path: str, dim: int) -> None:
    """Check the region, density and rheology of one material."""
    check_regions(material.region, f"{path}.region", dim)
    if material.density and model.flow.gravity is None:
        raise InputError(f"{path} has a density. Give this; 0 is allowed.", "flow.gravity")
    for key, creep in items_with_keys(material.creep, f"{path}.creep"):
        _check_creep(model, creep, key)
    minimum, maximum = model.viscosity_bounds(material)
    if (minimum or 0) > (maximum or math.inf):
        raise InputError("is above the maximum. Lower it.", f"{path}.minimum_viscosity")
    if isinstance(material.plasticity, Plasticity):
        _check_plasticity(
            material.plasticity, f"{path}.plasticity", has_minimum_viscosity=bool(minimum)
        )
    if material.bingham_stress and (not maximum or model.elastic):
        raise InputError(
            "needs a maximum_viscosity, and a model with no elasticity. Give the one, or remove "
            "the other.",
            f"{path}.bingham_stress",
        )
    time = model.time
    if material.shear_modulus and (time.mode == "steady" or not (time.step or time.max_step)):
        raise InputError(
            "elasticity depends on the step. Set time.mode=transient, and time.step or "
            "time.max_step.",
            f"{path}.shear_modulus",
        )


def _check_thermal_properties(model: Model, material: Material, path: str) -> None:
    """Require a conductivity and a heat capacity of all materials, or of none."""
    for name in ("expansivity", "conductivity", "heat_capacity", "heat_production"):
        if getattr(material, name) and not model.heat:
            raise InputError("needs a temperature. Add a heat section.", f"{path}.{name}")
    if model.conductive or material.heat_capacity or material.heat_production:
        for name in ("conductivity", "heat_capacity"):
            if getattr(material, name) is None:
                raise InputError(
                    "once one material has thermal properties, all need this. Give it.",
                    f"{path}.{name}",
                )
        if model.heat and model.heat.diffusivity != 1:
            raise InputError(
                "the materials' conductivity sets this. Remove it.", "heat.diffusivity"
            )
        if not any(other.density for other in model.materials.values()):
            raise InputError("heat capacity is by mass. Give a density.", f"{path}.density")


def _check_creep(model: Model, creep: Creep, path: str) -> None:
    """Require one form of a creep law: a published law, a prefactor or a reference viscosity."""
    if creep.law is not None:
        if creep.law not in flow_laws():
            advice = suggestion(creep.law, flow_laws())
            raise InputError(f"there is no law '{creep.law}'. {advice}", f"{path}.law")
        for name in ("exponent", "grain_exponent", "prefactor", "viscosity", "convention"):
            if getattr(creep, name) is not None:
                raise InputError("the law sets this. Remove it, or use scale.", f"{path}.{name}")
    creep = with_published_values(creep)
    if (creep.prefactor is None) == (creep.viscosity is None):
        raise InputError("give one of law, prefactor and viscosity.", path)
    unused = ("convention", "grain_exponent") if creep.viscosity else ("reference_rate",)
    for name in unused:
        if is_set(creep, name):
            raise InputError("this form of the law does not use it. Remove it.", f"{path}.{name}")
    if bool(creep.grain_exponent) != bool(creep.grain_size):
        raise InputError("goes with a grain_exponent. Give both, or neither.", f"{path}.grain_size")
    if (creep.activation_energy or creep.activation_volume) and not model.heat:
        raise InputError("this law needs a temperature. Add a heat section.", path)
    for name in ("peierls_p", "peierls_q"):
        if creep.peierls_stress is None and is_set(creep, name):
            raise InputError(
                "only Peierls creep uses this. Give peierls_stress, or remove this.",
                f"{path}.{name}",
            )


def _check_plasticity(plasticity: Plasticity, path: str, has_minimum_viscosity: bool) -> None:
    """Check the keys of the yield criterion, and that the plastic viscosity cannot reach zero."""
    refuse_unused_keys(plasticity, path, "criterion", _CRITERION_KEYS)
    used = _CRITERION_KEYS[plasticity.criterion]
    for name in used:
        if getattr(plasticity, name) is None:
            raise InputError(f"'{plasticity.criterion}' needs this. Give it.", f"{path}.{name}")
    for key, softening in items_with_keys(plasticity.softening, f"{path}.softening"):
        check_increasing_pair(softening.strain, f"{key}.strain")
        given = [
            name
            for name in ("cohesion", "friction", "factor")
            if getattr(softening, name) is not None
        ]
        if not given or not set(given) <= {*used, "factor"}:
            choices = [name for name in ("cohesion", "friction") if name in used]
            raise InputError(f"give {' or '.join([*choices, 'factor'])}, and no other.", key)
    cohesions = [part.cohesion for part in (plasticity, *as_tuple(plasticity.softening))]
    can_vanish = 0 in cohesions or plasticity.criterion == "cam_clay"
    has_lower_bound = (
        has_minimum_viscosity or plasticity.regularisation or plasticity.minimum_strength
    )
    if can_vanish and not has_lower_bound:
        raise InputError(
            "its strength can be zero. Give a minimum_viscosity or a regularisation.", path
        )


def _check_particles(model: Model, dim: int) -> None:
    particles = model.particles
    if not particles:
        return
    _check_variable_names(particles.fields, "particles.fields", {*model.params, *model.materials})
    check_user_names(particles.paths, "particles.paths")
    for name, point in particles.paths.items():
        check_one_per_axis(dim, point, f"particles.paths.{name}")
    if particles.temperature and not model.heat:
        raise InputError("needs a temperature. Add a heat section.", "particles.temperature")
    least, start, most = model.particle_counts(dim)
    if least > start:
        raise InputError(f"is above per_cell, {start}. Lower it.", "particles.least")
    if most < max(start, len(model.materials)):
        raise InputError(
            f"is under per_cell, {start}, or the number of materials. Raise it.", "particles.most"
        )


def _check_measures(model: Model, dim: int) -> None:
    check_user_names(model.measures, "measures")
    measure: Any
    for name, measure in model.measures.items():
        path = f"measures.{name}"
        if is_reserved_column(name):
            raise InputError("the diagnostics already use such names. Choose another.", path)
        refuse_unused_keys(measure, path, "kind", _MEASURE_KEYS)
        for needed in _MEASURE_KEYS.get(measure.kind, ()):
            if needed != "where" and getattr(measure, needed) is None:
                raise InputError(f"'{measure.kind}' needs this. Give it.", f"{path}.{needed}")
            check_one_per_axis(dim, getattr(measure, needed), f"{path}.{needed}")
        if measure.kind in ("narrowest", "grid_rms"):
            check_box_corners(measure, path)
        if measure.spacing:
            sides = zip(measure.lower, measure.upper, strict=True)
            points = math.prod((high - low) / measure.spacing + 1 for low, high in sides)
            if points > _MOST_GRID_POINTS:
                raise InputError("gives over a million points. Raise it.", f"{path}.spacing")
