"""A model's formulas, evaluated on device arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from gpugeo.config.declare import Formula
from gpugeo.config.names import axis_names
from gpugeo.config.parsing.formula import FUNCTIONS, evaluate, variables_of
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError, InputError
from gpugeo.inputs.coordinates import Position
from gpugeo.inputs.hooks import PluginHooks
from gpugeo.mesh.roots import Roots

_PATTERNS = ("harmonic", "layers", "noise")
_SLAB = 1 << 14
_ARRAY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}


def _library(device: Device) -> dict[str, Callable[..., Any]]:
    xp = device.xp
    special: dict[str, Callable[..., Any]] = {
        # NumPy's scalars, unlike Python's, overflow and divide by zero as arrays do.
        "number": np.float64,
        "erf": device.erf,
        "erfc": lambda value: 1 - device.erf(value),
        "min": lambda *values: reduce(xp.minimum, values),
        "max": lambda *values: reduce(xp.maximum, values),
        "clip": lambda value, low, high: xp.minimum(xp.maximum(value, low), high),
        "where": lambda test, yes, no: xp.where(xp.asarray(test) != 0, yes, no),
    }
    plain = {n: _ARRAY_NAMES.get(n, n) for n in FUNCTIONS if n not in (*special, *_PATTERNS)}
    return special | {name: getattr(xp, attribute) for name, attribute in plain.items()}


def _needs_position(*_: Any) -> None:
    raise InputError("harmonic, layers and noise need a position, and here there is none.")


class Formulas:
    """Evaluates formulas at points of the domain of `roots`; without one, only their own fields."""

    def __init__(
        self,
        device: Device,
        params: Mapping[str, float],
        roots: Roots | None = None,
        datum: float | None = None,
        hooks: PluginHooks | None = None,
    ) -> None:
        self.datum, self.hooks = datum, hooks or PluginHooks()
        self.device, self.params, self.roots = device, params, roots
        self._functions = _library(device)
        self._kept: dict[str, tuple[Sequence[Array], Array]] = {}

    def retune(self, params: Mapping[str, float]) -> None:
        self.params, self._kept = params, {}

    def __call__(self, formula: Formula, key: str, points: Sequence[Array], **fields: Any) -> Array:
        """Finite values in the shape of the coordinate arrays `points`; `key` names the formula."""
        values = self.unchecked(formula, key, points, **fields)
        if not isinstance(formula, float):
            self.require(self.device.xp.isfinite(values), values, points, key, "finite")
        return values

    def kept(self, formula: Formula, key: str, points: Sequence[Array], **fields: Any) -> Array:
        """The same, but evaluated once for these `points` if it reads no field. Read only."""
        if isinstance(formula, float) or not variables_of(formula).isdisjoint(fields):
            return self(formula, key, points, **fields)
        if key not in self._kept or self._kept[key][0] is not points:
            self._kept[key] = points, self(formula, key, points)
        return self._kept[key][1]

    def hooked(self, name: str, points: Sequence[Array], **fields: Any) -> Iterator[Array]:
        """What each plug-in's method `name` gives."""
        for key, method, state in self.hooks.methods(name):
            yield self(method, key, points, state=state, **fields)

    def filtered(
        self, name: str, variable: str, values: Array, points: Sequence[Array], **fields: Any
    ) -> Array:
        """`values`, passed as `variable` through each plug-in's method `name` in turn."""
        for key, method, state in self.hooks.methods(name):
            values = self(method, key, points, state=state, **fields | {variable: values})
        return values

    def result(self, formula: Formula, key: str, points: Sequence[Array], **fields: Any) -> Any:
        """As the formula returns it."""
        known = {
            **({"xp": self.device.xp} if callable(formula) else {}),
            **self.params,
            **dict(zip(axis_names(len(points)), points, strict=False)),
            **fields,
        }

        position: Any = self.roots and Position(self.roots, points, self.datum)
        functions = self._functions | {
            name: getattr(position, name, _needs_position) for name in _PATTERNS
        }

        def variable(name: str) -> Any:
            value = known[name] if name in known else getattr(position, name)()
            return np.float64(value) if isinstance(value, float) else value

        try:
            return evaluate(formula, variable, functions)
        except InputError as error:
            raise FieldError(error.problem, key) from None
        except TypeError:
            if not callable(formula) or self.device.name == "cpu":
                raise
            # A function built on NumPy alone, such as an interpolator, gets copies on the host.
            return evaluate(formula, lambda name: self._on_host(variable(name)), functions)

    def unchecked(
        self, formula: Formula, key: str, points: Sequence[Array], **fields: Any
    ) -> Array:
        if rows := self._slab_rows(formula, points, fields):
            return self._by_slabs(formula, key, points, fields, rows)
        result = self.result(formula, key, points, **fields)
        if result is None:
            raise FieldError("returns nothing. Return a number, or an array like its inputs.", key)
        values = self.device.empty(points[0].shape)
        try:
            values[...] = result if isinstance(result, float) else self.device.asarray(result)
        except (TypeError, ValueError) as error:
            raise FieldError("must return a number, or an array like its inputs.", key) from error
        return values

    def _slab_rows(
        self, formula: Formula, points: Sequence[Array], fields: Mapping[str, Any]
    ) -> int:
        """How many rows keep a formula's intermediate arrays in cache; 0 to take all at once."""
        shape, size = points[0].shape, points[0].size
        if self.device.name != "cpu" or not isinstance(formula, str) or size <= 2 * _SLAB:
            return 0
        alike = all(np.shape(value) in ((), shape) for value in (*points, *fields.values()))
        return _SLAB * shape[0] // size if alike else 0

    def _by_slabs(
        self,
        formula: Formula,
        key: str,
        points: Sequence[Array],
        fields: Mapping[str, Any],
        rows: int,
    ) -> Array:
        values = self.device.empty(points[0].shape)
        for start in range(0, len(values), rows):
            slab = slice(start, start + rows)
            own = {name: value[slab] if np.ndim(value) else value for name, value in fields.items()}
            values[slab] = self.result(formula, key, [axis[slab] for axis in points], **own)
        return values

    def _on_host(self, value: Any) -> Any:
        if callable(value):
            return lambda values: value(self.device.asarray(values))
        if value is self.device.xp:
            return np
        return value if isinstance(value, float | str | dict) else self.device.to_host(value)

    def first_failure(self, good: Array, points: Sequence[Array], values: Array = None) -> str:
        """A point at which `good` is false, after any value there; empty if no rank has one."""
        if self.device.largest((~good).astype(np.float32)) <= 0:
            return ""
        finding = ""
        if good.size and not good.all():
            first = int(good.ravel().argmin())
            finding = f"({', '.join(f'{float(axis.ravel()[first]):.4g}' for axis in points)})"
            if values is not None:
                finding = f"{float(values.ravel()[first]):.4g} at {finding}"
        return max(self.device.communicator.gather(finding))

    def require(
        self, good: Array, values: Array, points: Sequence[Array], key: str, wanted: str
    ) -> None:
        """Raise, naming the first point at which `values` is not `good`."""
        if finding := self.first_failure(good, points, values):
            raise FieldError(f"is {finding}. Make it {wanted} everywhere.", key)
