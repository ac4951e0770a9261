"""What a checkpoint is bound to: the part of a model that a resumed run may not change."""

from typing import Any

from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.config.parsing.tree import build, leaves, storable
from gpugeo.errors import InputError

_CHANGED_DEFAULTS = {"composition.averaging": ("geometric", "auto")}
"""The earlier default and today's. A model file that leaves the key out still matches its run."""


def binding(model: Model) -> dict[str, Any]:
    """Return the part of a model on which a checkpoint's state, and the output's layout, depend."""
    tree = {name: storable(getattr(model, name)) for name in PHYSICAL_SECTIONS}
    adapt = None
    if model.adapt:
        # The criteria may change, but not whether there are any.
        adapt = {"method": model.adapt.method, "criteria": ["jump"] if model.adapt.criteria else []}
    return tree | {"time": {"mode": model.time.mode}, "adapt": adapt}


def _values_by_key(tree: dict[str, Any]) -> dict[str, Any]:
    """Fill in this release's defaults, so that a later release can add keys."""
    complete = storable(build(Model, tree, draft=True))
    return {path: value for path, value, _ in leaves(complete)}


def check_binding(bound: dict[str, Any], model: Model) -> None:
    """Refuse a model that differs from the one that a checkpoint is `bound` to."""
    stored = _values_by_key(bound)
    wanted = _values_by_key(binding(model))
    for key in stored | wanted:
        values = (stored.get(key), wanted.get(key))
        if values[0] != values[1] and values != _CHANGED_DEFAULTS.get(key):
            raise InputError(
                f"the run was made with {stored.get(key)!r}, and its checkpoint cannot honour "
                f"{wanted.get(key)!r}. Start a new run, or change only time, adapt, solver, "
                "output, device and threads.",
                key,
            )
