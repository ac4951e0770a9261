"""Plug-ins: what they may define, and how a model names them."""

import difflib
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.config.tracking import STATE
from gpugeo.errors import InputError, suggestion

ENTRY_POINTS = "gpugeo.plugins"
PYTHON_FUNCTION = "<Python function>"
"""What a stored config holds in place of a callable or a plug-in."""

_AT_POINTS = (*POSITION_AND_TIME, "xp")
_SOLVED = (*_AT_POINTS, *STATE, "mean", "largest")
_PROGRESS = ("step", "t", "diagnostics")
HOOKS = {
    "force": (*_AT_POINTS, "axis", "T"),
    "viscosity": (*_AT_POINTS, "viscosity", "T", "strain_rate"),
    "heating": _SOLVED,
    "wall_velocity": (*_AT_POINTS, "wall", "axis", "velocity"),
    "wall_temperature": (*_AT_POINTS, "wall", "temperature"),
    "diagnostics": _SOLVED,
    "fields": _SOLVED,
    "start": (),
    "before_step": _PROGRESS,
    "after_step": _PROGRESS,
    "after_iteration": ("t", "iteration", "residual"),
    "before_output": _PROGRESS,
}
"""The methods that a plug-in may have, and the parameters that each may name, beside `state`."""


class Plugin:
    """The base of a user's physics, diagnostics and callbacks.

    Define any of the methods in `HOOKS`. Like a formula, each gets the values that its parameters
    name. Keep whatever changes in the dict `state`, which is checkpointed, and not in attributes.
    """


def _registered(name: str, options: Mapping[str, Any], path: str) -> Plugin:
    """Only what an installed package offers can be named, so a file cannot choose code to run."""
    from importlib.metadata import entry_points

    offered = entry_points(group=ENTRY_POINTS)
    if name not in offered.names:
        advice = suggestion(name, sorted(offered.names))
        raise InputError(f"no installed package offers the plug-in '{name[:60]}'. {advice}", path)
    try:
        kind = offered[name].load()
    except Exception as error:
        raise InputError(f"'{name}' does not load ({error}). Reinstall it.", path) from error
    if not (isinstance(kind, type) and issubclass(kind, Plugin)):
        raise InputError(f"'{name}' is not a gpugeo.Plugin. Derive it from that.", path)
    try:
        inspect.signature(kind).bind(**options)
        return kind(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"'{name}' refuses its options ({error}). Correct them.", path) from error


def plugins_of(entries: Sequence[Any]) -> dict[str, Plugin]:
    """By key. An entry is a plug-in, a registered name, or a section with a `name` and options."""
    plugins = {}
    for number, entry in enumerate(entries):
        path = f"plugins.{number}"
        if entry == PYTHON_FUNCTION:
            raise InputError(
                "this was a Python object, which a file cannot hold. Pass the model itself, as in "
                "gpugeo.resume(folder, model=model).",
                path,
            )
        options = {"name": entry} if isinstance(entry, str) else entry
        if isinstance(options, Mapping) and isinstance(options.get("name"), str):
            rest = {str(name): value for name, value in options.items() if name != "name"}
            entry = _registered(options["name"], rest, path)
        if not isinstance(entry, Plugin):
            raise InputError(
                "give an installed plug-in's name, or {name: NAME, option: value}; or in Python an "
                "instance of a gpugeo.Plugin.",
                path,
            )
        plugins[path] = entry
    return plugins


def check_hooks(plugin: Plugin, path: str, absent: set[str]) -> None:
    """`absent` are the variables that this model lacks."""
    for name, method in inspect.getmembers(plugin, inspect.ismethod):
        if name not in HOOKS:
            for hook in difflib.get_close_matches(name, HOOKS, 1, 0.85) if name[0] != "_" else ():
                raise InputError(
                    f"would never be called. Did you mean '{hook}'? If not, start it with _.",
                    f"{path}.{name}",
                )
            continue
        known = [variable for variable in (*HOOKS[name], "state") if variable not in absent]
        for parameter in inspect.signature(method).parameters.values():
            if parameter.name not in known and parameter.default is parameter.empty:
                raise InputError(
                    f"has the parameter '{parameter.name}'. Use {', '.join(known)}.",
                    f"{path}.{name}",
                )
