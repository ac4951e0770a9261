"""What plug-ins make of a solved flow: sources of heat, diagnostics and fields."""

from collections.abc import Iterator, Mapping
from typing import Any

from gpugeo.config.checks.materials import check_own_names
from gpugeo.config.parsing.formula import variables_of
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import FieldError


def _known(response: SolutionFields, name: str) -> dict[str, Any]:
    """Only the fields that are asked for, since each costs a pass over the mesh."""
    methods = response.equations.sources.hooks.methods(name)
    wanted = sorted({variable for _, method, _ in methods for variable in variables_of(method)})
    known = {"t": response.loading.time, "mean": response.mean}
    fields = {n: values for n in wanted if (values := response.variable(n)) is not None}
    return {**known, "largest": response.space.device.largest, **fields}


def plugin_heating(response: SolutionFields) -> Any:
    """A rate of warming: (cells, points)."""
    sources = response.equations.sources
    return sum(
        sources.plugin_terms("heating", response.space.points, **_known(response, "heating"))
    )


def _named(
    response: SolutionFields, name: str, taken: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    sources, known, seen = response.equations.sources, _known(response, name), {"step", "time"}
    for source, state in sources.of_plugins(name):
        key = source.key
        results = source.result(response.space.points, state=state, **known)
        if not isinstance(results, Mapping):
            raise FieldError("must return a dict of values by name.", key)
        check_own_names(map(str, results), key)
        for own, value in results.items():
            if own in taken or own in seen:
                raise FieldError("the output has this name already. Rename it.", f"{key}.{own}")
            seen.add(own)
            yield own, value


def plugin_row(response: SolutionFields, taken: Mapping[str, Any]) -> dict[str, float]:
    """An array stands for its volume mean."""
    device = response.space.device
    return {
        name: response.mean(device.asarray(value)) if getattr(value, "ndim", 0) else float(value)
        for name, value in _named(response, "diagnostics", taken)
    }


def plugin_fields(response: SolutionFields, taken: Mapping[str, Any]) -> dict[str, Array]:
    """Each (cells, points)."""
    device, shape = response.space.device, response.space.point_shape
    return {
        name: device.zeros(shape) + (device.asarray(value) if hasattr(value, "ndim") else value)
        for name, value in _named(response, "fields", taken)
    }
