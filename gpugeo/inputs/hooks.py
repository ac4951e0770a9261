"""A run's plug-ins, with the state that each keeps between its calls."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.plugins import plugins_of
from gpugeo.errors import FieldError


def _scalar_for_json(value: Any) -> Any:
    if getattr(value, "shape", None) == ():
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


class PluginHooks:
    """Finds and calls the methods, or hooks, that a model's plug-ins define."""

    def __init__(self, entries: Sequence[Any] = ()) -> None:
        self._plugins = plugins_of(entries)
        self.states: dict[str, dict[str, Any]] = {path: {} for path in self._plugins}

    def methods(self, hook: str) -> Iterator[tuple[str, Callable[..., Any], dict[str, Any]]]:
        """Yield the key, method and state of each plug-in that defines `hook`, in their order."""
        for path, plugin in self._plugins.items():
            method = getattr(plugin, hook, None)
            if callable(method):
                yield f"{path}.{hook}", method, self.states[path]

    def defines(self, hook: str) -> bool:
        return any(self.methods(hook))

    def reads(self, hook: str) -> set[str]:
        """Return the variables that any plug-in's method `hook` names."""
        return {name for _, method, _ in self.methods(hook) for name in variables_of(method)}

    def call(self, hook: str, **values: Any) -> None:
        """Call each plug-in's method `hook` with those of `values` that it names."""
        for _, method, state in self.methods(hook):
            known = values | {"state": state}
            method(**{name: known[name] for name in variables_of(method)})

    def save(self) -> dict[str, str]:
        """Return each plug-in's state as JSON.

        The run goes on from that text too, so that it matches one that is resumed.
        """
        texts = {}
        for path, state in self.states.items():
            try:
                texts[path] = json.dumps(state, default=_scalar_for_json)
            except (TypeError, ValueError) as error:
                raise FieldError(
                    f"its state cannot be checkpointed: {error}. Keep numbers, text, lists and "
                    "dicts there, and fields under particles.fields.",
                    path,
                ) from None
        self.restore(texts)
        return texts

    def restore(self, texts: dict[str, str]) -> None:
        self.states |= {path: json.loads(text) for path, text in texts.items()}
