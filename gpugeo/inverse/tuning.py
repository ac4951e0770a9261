"""What a differentiable run takes in, and what it cannot be."""

from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

from gpugeo.config.carried import has_particles, moving_method
from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.tree import leaves
from gpugeo.config.plugins import Plugin
from gpugeo.config.resolved_materials import resolved_materials
from gpugeo.device import Array
from gpugeo.equations.stokes.inertia import has_momentum_terms
from gpugeo.errors import InputError, suggestion
from gpugeo.materials.law import LITHOSTATIC_PRESSURE, LODE_ANGLE
from gpugeo.materials.model import MaterialModel

_TUNABLE = ("flow.viscosity.", "flow.rayleigh", "materials.")


@dataclass
class Inputs:
    """Values, or the derivatives of one number by them."""

    viscosity: Array
    """A factor on the model's: (cells, points)"""
    density: Array
    """Added to the model's: (cells, points)"""
    temperature: Array
    """At the start: (nodes,)"""
    parameters: dict[str, float] = field(default_factory=dict)


class Anomalies(Plugin):
    """Lays the fields of `Inputs` over a model."""

    factor: Any = 1.0
    weight: Mapping[str, Any] = {}
    """The force, by axis"""

    def viscosity(self, viscosity: Array) -> Array:
        return viscosity * self.factor

    def force(self, axis: str) -> Any:
        return self.weight.get(axis, 0.0)


def refuse_undifferentiable(model: Model, materials: MaterialModel) -> None:
    """Refuse a model with a part that has no adjoint, naming its key."""
    heat = model.heat
    # The adjoint takes the Jacobian to be symmetric, and each law to be a function of one point.
    reads = materials.viscosity_reads | materials.density_reads
    reads_pressure_or_angle = not reads.isdisjoint({LITHOSTATIC_PRESSURE, LODE_ANGLE})
    limits_contrast = any(m.max_contrast or m.max_cell_contrast for m in resolved_materials(model))
    reasons = {
        "adapt.criteria": (model.adapt and model.adapt.criteria, "a mesh that adapts"),
        "surfaces": (model.surfaces, "tracked surfaces"),
        "composition": (
            has_particles(model) or moving_method(model) != "fixed",
            "particles or moving materials",
        ),
        "flow": (
            has_momentum_terms(model) or model.flow.approximated.kind != "boussinesq",
            "inertia, rotation or compression",
        ),
        "materials": (
            model.conductive or reads_pressure_or_angle,
            "thermal properties, or a law that depends on pressure or the Lode angle",
        ),
        "flow.viscosity": (limits_contrast, "a bound on contrast"),
        "heat.core": (heat and heat.core, "a cooling core"),
        "plugins": (model.plugins, "plug-ins"),
        "solver.element": (model.solver.element != "q2p1", "the q1p0 element"),
    }
    for key, (found, what) in reasons.items():
        if found:
            raise InputError(f"gpugeo cannot differentiate {what}. Remove that.", key)
    time = model.time
    if time.mode == "transient" and time.max_steps != 0 and not (heat and time.step):
        raise InputError(
            "steps that a run chooses cannot be differentiated. Give a fixed step, and heat.",
            "time.step",
        )


def tunable(model: Model) -> dict[str, float]:
    """The keys by which a run can be differentiated, and their values."""
    found: dict[str, float] = {}
    read: set[str] = set()
    read_elsewhere: set[str] = set()
    for path, value, declaration in leaves(model):
        is_physical = path.startswith((*_TUNABLE, "flow.force")) and ".region" not in path
        if declaration.variables:
            (read if is_physical else read_elsewhere).update(variables_of(value))
        if is_physical and isinstance(value, float) and path.startswith(_TUNABLE):
            found[path] = value
    params = numeric_params(model)
    return found | {
        f"params.{name}": params[name] for name in params if name in read - read_elsewhere
    }


def tuned(model: Model, parameters: Mapping[str, float]) -> Model:
    def with_value(section: Any, names: list[str], value: float) -> Any:
        if not names:
            return value
        name, *rest = names
        if is_dataclass(section) and not isinstance(section, type):
            return replace(section, **{name: with_value(getattr(section, name), rest, value)})
        if isinstance(section, Mapping):
            return {**section, name: with_value(section[name], rest, value)}
        return tuple(
            with_value(v, rest, value) if k == int(name) else v for k, v in enumerate(section)
        )

    for key, value in parameters.items():
        model = with_value(model, key.split("."), float(value))
    return model


def check_keys(keys: Mapping[str, Any], known: Mapping[str, float]) -> None:
    for key in (key for key in keys if key not in known):
        raise InputError(
            "a run cannot be differentiated by this. Name a number that the model gives for its "
            f"viscosity, materials or Rayleigh number, or a param that only they read. "
            f"{suggestion(key, known)}",
            key,
        )
