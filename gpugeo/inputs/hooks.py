"""A run's plug-ins, with their state."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.plugins import plugins_of
from gpugeo.errors import FieldError


def _plain(value: Any) -> Any:
    if getattr(value, "shape", None) == ():
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


class PluginHooks:
    def __init__(self, entries: Sequence[Any] = ()) -> None:
        self._plugins = plugins_of(entries)
        self.states: dict[str, dict[str, Any]] = {path: {} for path in self._plugins}

    def methods(self, name: str) -> Iterator[tuple[str, Callable[..., Any], dict[str, Any]]]:
        """The key, method and state of each plug-in that defines `name`, in the model's order."""
        for path, plugin in self._plugins.items():
            if callable(method := getattr(plugin, name, None)):
                yield f"{path}.{name}", method, self.states[path]

    def defines(self, name: str, reading: str | None = None) -> bool:
        return any(not reading or reading in variables_of(m) for _, m, _ in self.methods(name))

    def call(self, name: str, **values: Any) -> None:
        for _, method, state in self.methods(name):
            known = values | {"state": state}
            method(**{variable: known[variable] for variable in variables_of(method)})

    def saved(self) -> dict[str, str]:
        """As JSON. The run goes on from that too, so that it matches one that is resumed."""
        texts = {}
        for path, state in self.states.items():
            try:
                texts[path] = json.dumps(state, default=_plain)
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
