"""The diagnostics and fields that plug-ins compute from a solved flow."""

from collections.abc import Collection, Mapping
from typing import Any

from gpugeo.config.checks.materials import check_user_names
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import FieldError


def _results(solution: SolutionFields, hook: str, taken: Collection[str]) -> dict[str, Any]:
    """Return what all the plug-ins' methods `hook` give, by name. No name may be `taken`."""
    sources = solution.stokes.sources
    results: dict[str, Any] = {}
    if not sources.hooks.defines(hook):
        return results
    variables = solution.for_plugins(hook)
    for source, state in sources.of_plugins(hook):
        own = source.result(solution.position, state=state, **variables)
        if not isinstance(own, Mapping):
            raise FieldError("must return a dict of values by name.", source.key)
        check_user_names(map(str, own), source.key)
        for name, value in own.items():
            if name in taken or name in results or name in ("step", "time"):
                problem = "the output has this name already. Rename it."
                raise FieldError(problem, f"{source.key}.{name}")
            results[name] = value
    return results


def plugin_diagnostics(solution: SolutionFields, taken: Collection[str]) -> dict[str, float]:
    """Return the plug-ins' diagnostics. An array stands for its volume mean."""
    device = solution.space.device
    return {
        name: solution.mean(device.asarray(value)) if getattr(value, "ndim", 0) else float(value)
        for name, value in _results(solution, "diagnostics", taken).items()
    }


def plugin_fields(solution: SolutionFields, taken: Collection[str]) -> dict[str, Array]:
    """Return the plug-ins' fields, each (cells, points)."""
    device = solution.space.device
    zeros = device.zeros(solution.space.point_shape)
    return {
        name: zeros + (device.asarray(value) if hasattr(value, "ndim") else value)
        for name, value in _results(solution, "fields", taken).items()
    }
