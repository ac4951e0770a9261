"""The methods that a plug-in may define, and the check of their parameters."""

import difflib
import inspect
from collections.abc import Callable, Iterable

from gpugeo.config.declare import POSITION_AND_TIME, SOLUTION
from gpugeo.config.plugins import Plugin
from gpugeo.errors import InputError

_AT_POINTS = (*POSITION_AND_TIME, "xp")
_WITH_SOLUTION = (*_AT_POINTS, SOLUTION, "mean", "largest")
_PROGRESS = ("step", "t", "diagnostics")
HOOKS = {
    "force": (*_AT_POINTS, "axis", "T"),
    "viscosity": (*_AT_POINTS, "viscosity", "T", "strain_rate"),
    "heating": _WITH_SOLUTION,
    "wall_velocity": (*_AT_POINTS, "wall", "axis", "velocity"),
    "wall_temperature": (*_AT_POINTS, "wall", "temperature"),
    "diagnostics": _WITH_SOLUTION,
    "fields": _WITH_SOLUTION,
    "start": (),
    "before_step": _PROGRESS,
    "after_step": _PROGRESS,
    "after_iteration": ("t", "iteration", "residual"),
    "before_output": _PROGRESS,
}
"""The methods that a plug-in may have, and the parameters that each may name, beside `state`."""
MISSPELLING_SIMILARITY = 0.85
"""A method whose name is this close to a hook's is taken for a misspelling of it."""


def check_hooks(plugin: Plugin, path: str, available: Callable[[Iterable[str]], list[str]]) -> None:
    """Refuse a misspelt hook, or a parameter that its hook is not given.

    `available` returns the names that a list of declared variables stands for in this model.
    """
    for name, method in inspect.getmembers(plugin, inspect.ismethod):
        if name not in HOOKS:
            _refuse_misspelling(name, path)
            continue
        known = available((*HOOKS[name], "state"))
        for parameter in inspect.signature(method).parameters.values():
            if parameter.name not in known and parameter.default is parameter.empty:
                raise InputError(
                    f"has the parameter '{parameter.name}'. Use {', '.join(known)}.",
                    f"{path}.{name}",
                )


def _refuse_misspelling(name: str, path: str) -> None:
    nearest = difflib.get_close_matches(name, HOOKS, 1, MISSPELLING_SIMILARITY)
    if nearest and not name.startswith("_"):
        raise InputError(
            f"would never be called. Did you mean '{nearest[0]}'? If not, start it with _.",
            f"{path}.{name}",
        )
