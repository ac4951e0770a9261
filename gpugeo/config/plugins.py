"""The base class of plug-ins, and the loading of those that a model names."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.errors import InputError, suggestion

ENTRY_POINTS = "gpugeo.plugins"
"""The entry-point group under which an installed package registers its plug-ins."""
PYTHON_FUNCTION = "<Python function>"
"""What a stored config holds in place of a callable or a plug-in."""


class Plugin:
    """The base of a user's physics, diagnostics and callbacks.

    Define any of the methods in `gpugeo.config.checks.plugins.HOOKS`. Like a formula, each gets
    the values that its parameters name. Keep whatever changes in the dict `state`, which is
    checkpointed, and not in attributes.
    """


def _load_registered(name: str, options: Mapping[str, Any], path: str) -> Plugin:
    """Return an instance, with `options`, of the plug-in that a package registers as `name`.

    Only an entry point can be named, so that a model file cannot run arbitrary code.
    """
    from importlib.metadata import entry_points

    offered = entry_points(group=ENTRY_POINTS)
    if name not in offered.names:
        advice = suggestion(name, sorted(offered.names))
        raise InputError(f"no installed package offers the plug-in '{name[:60]}'. {advice}", path)
    try:
        plugin_class = offered[name].load()
    except Exception as error:
        raise InputError(f"'{name}' does not load ({error}). Reinstall it.", path) from error
    if not (isinstance(plugin_class, type) and issubclass(plugin_class, Plugin)):
        raise InputError(f"'{name}' is not a gpugeo.Plugin. Derive it from that.", path)
    try:
        inspect.signature(plugin_class).bind(**options)
        return plugin_class(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"'{name}' refuses its options ({error}). Correct them.", path) from error


def plugins_of(entries: Sequence[Any]) -> dict[str, Plugin]:
    """Return the plug-ins of a model's `plugins` list, by their keys, such as `plugins.0`.

    An entry is a plug-in, a registered name, or a section with a `name` and options.
    """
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
            arguments = {str(name): value for name, value in options.items() if name != "name"}
            entry = _load_registered(options["name"], arguments, path)
        if not isinstance(entry, Plugin):
            raise InputError(
                "give an installed plug-in's name, or {name: NAME, option: value}; or in Python an "
                "instance of a gpugeo.Plugin.",
                path,
            )
        plugins[path] = entry
    return plugins
