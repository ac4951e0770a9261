"""Field sources that are computed: formulas, and Python functions of the same variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gpugeo.config.names import axis_names
from gpugeo.config.parsing.formula import FUNCTIONS, evaluate, variables_of
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError, InputError
from gpugeo.inputs.coordinates import Coordinates
from gpugeo.inputs.source import FieldSource, Points
from gpugeo.mesh.roots import Roots

CHUNK_POINTS = 1 << 14
"""On a CPU a formula takes this many points at a time, so that its temporaries stay in cache."""
_FUNCTIONS_OF_POSITION = ("harmonic", "layers", "noise")
_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}


@dataclass(frozen=True)
class Scope:
    """What the names in a model's formulas refer to."""

    device: Device
    params: Mapping[str, float]
    roots: Roots | None = None
    """The domain. Without it there is no depth, radius or angle."""
    surface_level: float | None = None
    """The height from which depth counts, if that is not the domain's top"""

    def coordinates(self, points: Points) -> Coordinates:
        assert self.roots is not None
        return Coordinates(self.roots, points, self.surface_level)

    @cached_property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The functions of formulas on this device, but for those that need a position."""
        xp = self.device.xp
        erf = self.device.erf
        functions: dict[str, Callable[..., Any]] = {
            # NumPy's scalars, unlike Python's, overflow and divide by zero as arrays do.
            "number": np.float64,
            "erf": erf,
            "erfc": lambda value: 1 - erf(value),
            "min": lambda *values: reduce(xp.minimum, values),
            "max": lambda *values: reduce(xp.maximum, values),
            "clip": lambda value, low, high: xp.minimum(xp.maximum(value, low), high),
            "where": lambda test, yes, no: xp.where(xp.asarray(test) != 0, yes, no),
        }
        for name in FUNCTIONS:
            if name not in functions and name not in _FUNCTIONS_OF_POSITION:
                functions[name] = getattr(xp, _NUMPY_NAMES.get(name, name))
        return functions


def _refuse_without_position(*_: Any) -> None:
    raise InputError("harmonic, layers and noise need a position, and here there is none.")


class _ComputedSource(FieldSource):
    """What formulas and functions share: looking up their variables, and shaping their result."""

    def __init__(self, scope: Scope, key: str, formula: str | Callable[..., Any]) -> None:
        super().__init__(scope.device, key)
        self.scope = scope
        self.formula = formula
        self.reads = variables_of(formula).difference(scope.params)

    def result(self, points: Points, **variables: Any) -> Any:
        """Return the value as the formula gives it, whatever its type and shape."""
        return self._evaluate(points, variables, lambda value: value)

    def _evaluate(
        self, points: Points, variables: Mapping[str, Any], convert: Callable[[Any], Any]
    ) -> Any:
        scope = self.scope
        coordinates = scope.coordinates(points) if scope.roots else None
        cartesian = dict(zip(axis_names(len(points)), points, strict=False))
        known = {"xp": self.device.xp, **scope.params, **cartesian, **variables}
        functions = dict(scope.functions)
        for name in _FUNCTIONS_OF_POSITION:
            functions[name] = getattr(coordinates, name, _refuse_without_position)

        def look_up(name: str) -> Any:
            value = known[name] if name in known else getattr(coordinates, name)()
            return convert(np.float64(value) if isinstance(value, float) else value)

        try:
            return evaluate(self.formula, look_up, functions)
        except InputError as error:
            raise FieldError(error.problem, self.key) from None

    def unchecked(self, points: Points, **variables: Any) -> Array:
        result = self.result(points, **variables)
        if result is None:
            problem = "returns nothing. Return a number, or an array like its inputs."
            raise FieldError(problem, self.key)
        values = self.device.empty(points[0].shape)
        try:
            values[...] = result if isinstance(result, float) else self.device.asarray(result)
        except (TypeError, ValueError) as error:
            problem = "must return a number, or an array like its inputs."
            raise FieldError(problem, self.key) from error
        return values


class FormulaSource(_ComputedSource):
    """A formula in text, such as `1 - z`."""

    def unchecked(self, points: Points, **variables: Any) -> Array:
        rows = self._rows_in_a_chunk(points, variables)
        if not rows:
            return super().unchecked(points, **variables)
        values = self.device.empty(points[0].shape)
        for start in range(0, len(values), rows):
            chunk = slice(start, start + rows)
            in_chunk = {name: v[chunk] if np.ndim(v) else v for name, v in variables.items()}
            values[chunk] = self.result([axis[chunk] for axis in points], **in_chunk)
        return values

    def _rows_in_a_chunk(self, points: Points, variables: Mapping[str, Any]) -> int:
        """Return how many rows of `points` to take at a time, or 0 to take all at once."""
        shape = points[0].shape
        size = points[0].size
        if self.device.name != "cpu" or size <= 2 * CHUNK_POINTS:
            return 0
        alike = all(np.shape(value) in ((), shape) for value in (*points, *variables.values()))
        return CHUNK_POINTS * shape[0] // size if alike else 0


class FunctionSource(_ComputedSource):
    """A Python function, whose parameters name the variables that it reads."""

    def result(self, points: Points, **variables: Any) -> Any:
        try:
            return super().result(points, **variables)
        except TypeError:
            if self.device.name == "cpu":
                raise
            # A function built on NumPy alone, such as an interpolator, gets copies on the host.
            return self._evaluate(points, variables, self._copy_to_host)

    def _copy_to_host(self, value: Any) -> Any:
        if callable(value):
            return lambda values: value(self.device.asarray(values))
        if value is self.device.xp:
            return np
        return value if isinstance(value, float | str | dict) else self.device.to_host(value)
