"""The numbers of a model that a run can be differentiated by, each named by its config key."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.tree import leaves
from gpugeo.errors import InputError, suggestion

_PARAMETER_KEYS = ("flow.viscosity.", "flow.rayleigh", "materials.")
"""A number whose key begins with one of these is a parameter."""
_LAW_KEYS = (*_PARAMETER_KEYS, "flow.force")
"""The keys that define the viscosity and the body force, which the adjoint differentiates"""


def differentiable_parameters(model: Model) -> dict[str, float]:
    """Return the keys by which a run can be differentiated, and their values.

    An entry of `params` counts only if the laws of viscosity and force read it and nothing else
    does. The adjoint would miss its effect through a wall, a region or the heat equation.
    """
    parameters: dict[str, float] = {}
    read_by_laws: set[str] = set()
    read_elsewhere: set[str] = set()
    for key, value, declaration in leaves(model):
        is_law = key.startswith(_LAW_KEYS) and ".region" not in key
        if declaration.variables:
            variables = read_by_laws if is_law else read_elsewhere
            variables.update(variables_of(value))
        if is_law and isinstance(value, float) and key.startswith(_PARAMETER_KEYS):
            parameters[key] = value
    for name, number in numeric_params(model).items():
        if name in read_by_laws and name not in read_elsewhere:
            parameters[f"params.{name}"] = number
    return parameters


def check_parameter_keys(given: Mapping[str, Any], known: Mapping[str, float]) -> None:
    """Raise an `InputError` for the first key of `given` that is not in `known`."""
    for key in given:
        if key not in known:
            raise InputError(
                "a run cannot be differentiated by this. Name a number that the model gives for "
                "its viscosity, materials or Rayleigh number, or a param that only they read. "
                f"{suggestion(key, known)}",
                key,
            )


def with_parameters(model: Model, parameters: Mapping[str, float]) -> Model:
    """Return a copy of `model` in which each key of `parameters` has its new value."""
    for key, value in parameters.items():
        model = _with_value(model, key.split("."), float(value))
    return model


def _with_value(section: Any, path: Sequence[str], value: float) -> Any:
    """Return a copy of a dataclass, mapping or sequence, with `value` at the end of `path`."""
    if not path:
        return value
    name, *rest = path
    if is_dataclass(section) and not isinstance(section, type):
        return replace(section, **{name: _with_value(getattr(section, name), rest, value)})
    if isinstance(section, Mapping):
        return {**section, name: _with_value(section[name], rest, value)}
    entries = list(section)
    entries[int(name)] = _with_value(entries[int(name)], rest, value)
    return tuple(entries)
