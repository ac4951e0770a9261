"""From what a model gives under a key to the field source that evaluates it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gpugeo.config.declare import FieldFile, Formula
from gpugeo.device import Array
from gpugeo.inputs.formula_source import FormulaSource, FunctionSource, Scope
from gpugeo.inputs.gridded import GridSource, ProfileSource
from gpugeo.inputs.hooks import PluginHooks
from gpugeo.inputs.source import ConstantSource, FieldSource, Points


class FieldSources:
    """Makes the field sources of one model on one domain, its plug-ins' among them."""

    def __init__(self, scope: Scope, hooks: PluginHooks | None = None) -> None:
        self.scope = scope
        self.device = scope.device
        self.hooks = hooks or PluginHooks()
        self._files: dict[tuple[str, FieldFile], FieldSource] = {}

    def with_params(self, params: Mapping[str, float]) -> "FieldSources":
        """Return the sources of a model that differs only in the values of its params."""
        sources = FieldSources(replace(self.scope, params=params), self.hooks)
        sources._files = self._files
        return sources

    def of(self, formula: Formula, key: str) -> FieldSource:
        """Return the source for what the model gives under `key`. A file is read only once."""
        if isinstance(formula, FieldFile):
            if (key, formula) not in self._files:
                self._files[key, formula] = self._read(formula, key)
            return self._files[key, formula]
        if isinstance(formula, str):
            return FormulaSource(self.scope, key, formula)
        if callable(formula):
            return FunctionSource(self.scope, key, formula)
        return ConstantSource(self.device, key, formula)

    def _read(self, entry: FieldFile, key: str) -> FieldSource:
        if entry.profile:
            return ProfileSource.read(self.scope, key, entry)
        if entry.grid:
            return GridSource(self.scope, key, entry)
        # Few models need the readers of stored runs, which are slow to load.
        from gpugeo.inputs.earlier_run import GaiaSource, RunSource

        assert self.scope.roots is not None and entry.run is not None
        kind = GaiaSource if os.path.isfile(entry.run) else RunSource
        return kind(self.scope.roots, key, entry)

    def evaluate(self, formula: Formula, key: str, points: Points, **variables: Any) -> Array:
        """Return the finite values at `points` of a source that is needed only once."""
        return self.of(formula, key)(points, **variables)

    def of_plugins(self, hook: str) -> Iterator[tuple[FunctionSource, dict[str, Any]]]:
        """Yield the method `hook` of each plug-in that has one, and that plug-in's state."""
        for key, method, state in self.hooks.methods(hook):
            yield FunctionSource(self.scope, key, method), state

    def plugin_terms(self, hook: str, points: Points, **variables: Any) -> Iterator[Array]:
        """Yield the values at `points` of each plug-in's method `hook`."""
        for source, state in self.of_plugins(hook):
            yield source(points, state=state, **variables)

    def apply_plugins(
        self, hook: str, name: str, values: Array, points: Points, **variables: Any
    ) -> Array:
        """Pass `values`, as the parameter `name`, through each plug-in's method `hook` in turn."""
        for source, state in self.of_plugins(hook):
            values = source(points, state=state, **variables, **{name: values})
        return values
