"""Command-line overrides in Hydra's grammar, such as `mesh.cells=[64,64]`."""

import json
import re
from itertools import islice
from typing import Any

from gpugeo.config.parsing.files import MAX_NESTING, parse_yaml
from gpugeo.errors import InputError, suggestion

RESET_TO_DEFAULT = object()
"""The value of the override `~key`, which puts a key back to its default."""
MOST_JOBS = 10_000
"""The largest number of jobs in a sweep."""

_OVERRIDE = re.compile(r"(?P<prefix>\+{0,2}|~)(?P<key>[\w.]+)(?:=(?P<value>.*))?", re.DOTALL)
# Hydra's parser takes a fifth of a second to load, so the commonest values do without it.
_NUMBER = r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:e-?[1-9][0-9]?)?"
_PLAIN = re.compile(rf"true|false|null|{_NUMBER}|\[{_NUMBER}(?:, ?{_NUMBER})*\]")
"""The values that Hydra reads exactly as JSON does."""
_WORD = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z/][\w/.-]*", re.ASCII)
"""The values that Hydra reads as the text that they are."""
_BOUNDARY_CONDITION_KEY = re.compile(r"\w+\.walls\.\w+(\.\d+)?")
"""The key of the condition on one wall, or on one segment of it, such as `flow.walls.top`."""


def parse_override(text: str) -> tuple[str, Any]:
    """Return the dotted key and the value of `key=value` or `~key`.

    Hydra's prefixes `+` and `++` are accepted, and make no difference.
    """
    match = _OVERRIDE.fullmatch(text)
    if not match or (match["value"] is None and match["prefix"] != "~"):
        raise InputError(f"'{text[:80]}' is not an override. Write key=value, as in time.end=0.1.")
    prefix, key, value = match.groups()
    if prefix == "~":
        return key, RESET_TO_DEFAULT
    if key.count(".") > MAX_NESTING:
        raise InputError(f"nested more than {MAX_NESTING} deep. Check the key.", key[:80])
    if _PLAIN.fullmatch(value):
        return key, json.loads(value)
    if _WORD.fullmatch(value):
        return key, value
    return key, _by_hydra(key, value)


def _by_hydra(key: str, value: str) -> Any:
    """Return a value as Hydra's parser reads it or, where that fails, as YAML or as text."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"key={value}")
    except (HydraException, RecursionError):
        # Hydra's grammar has no room for a formula's brackets; YAML's has.
        is_yaml = value.lstrip()[:1] in ("[", "{", "")
        try:
            return parse_yaml(value) if is_yaml else value
        except InputError as error:
            raise InputError(error.problem, key) from None
    if override.is_sweep_override():
        raise InputError(
            f"'{value}' is several values. Give one, a list in brackets, or sweep with -m.", key
        )
    return override.value()


def apply_override(tree: dict[str, Any], key: str, value: Any) -> None:
    """Set one dotted key of `tree`, and create the sections that lead to it.

    A mapping is merged into the existing section, except that a boundary condition replaces the
    existing one.
    """
    *parent_names, last_name = key.split(".")
    node: Any = tree
    for depth, name in enumerate(parent_names, start=1):
        index = _child_index(node, name, ".".join(parent_names[:depth]))
        if isinstance(node, dict) and node.get(index) is None:
            node[index] = {}
        node = node[index]

    index = _child_index(node, last_name, key)
    if parent_names == ["params"] and index not in node:
        raise InputError(f"this model has no such param. {suggestion(index, node)}", key)

    is_section = isinstance(node, dict) and isinstance(value, dict) and len(value) > 0
    if value is RESET_TO_DEFAULT:
        if isinstance(node, list) or index in node:
            del node[index]
    elif is_section and not _BOUNDARY_CONDITION_KEY.fullmatch(key):
        if not isinstance(node.get(index), dict):
            node[index] = {}
        for name, item in value.items():
            apply_override(tree, f"{key}.{name}", item)
    else:
        node[index] = value


def _child_index(node: Any, name: str, key: str) -> Any:
    """Return `name`, the last part of `key`, as an index into the dict or list `node`."""
    if isinstance(node, dict):
        return name
    if isinstance(node, list) and name.isdecimal() and int(name) < len(node):
        return int(name)
    parent_key = key.rpartition(".")[0]
    raise InputError(f"there is no such entry. Set {parent_key} as a whole.", key)


def sweep_choices(text: str) -> list[str]:
    """Return an override for each value of a sweep, such as `a=1,2` or `a=range(0,1,0.1)`.

    An override that is no sweep is returned as the only choice.
    """
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    key, _, value = text.partition("=")
    try:
        override = OverridesParser.create().parse_override(f"key={value}")
    except (HydraException, RecursionError):
        return [text]
    if not override.is_sweep_override():
        return [text]
    if not (override.is_choice_sweep() or override.is_range_sweep()):
        raise InputError("list the values, or give range(start,stop,step).", key)
    choices = list(islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    if not 0 < len(choices) <= MOST_JOBS:
        raise InputError(f"a sweep has from 1 to {MOST_JOBS} jobs. Change the range.", key)
    if override.is_range_sweep():
        # A range in steps of 0.1 would otherwise give 3.3000000000000003.
        choices = [f"{float(choice):.12g}" for choice in choices]
    return [f"{key}={choice}" for choice in choices]
