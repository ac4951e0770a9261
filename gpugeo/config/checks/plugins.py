"""The methods that a plug-in may define, and the check of their parameters."""

import difflib
import inspect

from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.config.plugins import Plugin
from gpugeo.config.sections.particles import STATE
from gpugeo.errors import InputError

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
