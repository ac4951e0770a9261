"""Plug-ins: what they may define, and how a model names them."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.errors import InputError, suggestion

ENTRY_POINTS = "gpugeo.plugins"
PYTHON_FUNCTION = "<Python function>"
"""What a stored config holds in place of a callable or a plug-in."""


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
