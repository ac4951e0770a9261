"""Overrides in Hydra's grammar, such as `mesh.cells=[64,64]`."""

import json
import re
from itertools import islice
from typing import Any

from gpugeo.config.parsing.files import DEEPEST_NESTING, parse_yaml
from gpugeo.errors import InputError, suggestion

DEFAULT = object()
"""The value of `~key`, which puts a key back to its default."""
MOST_JOBS = 10_000
_SHAPE = re.compile(r"(\+{0,2}|~)([\w.]+)(?:=(.*))?", re.DOTALL)
# Hydra's parser takes a fifth of a second to load, and reads these as JSON does, or as text.
_NUMBER = r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:e-?[1-9][0-9]?)?"
_PLAIN = re.compile(rf"true|false|null|{_NUMBER}|\[{_NUMBER}(?:, ?{_NUMBER})*\]")
_WORD = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z/][\w/.-]*", re.ASCII)
_WALL = re.compile(r"\w+\.walls\.\w+(\.\d+)?")


def parse_override(text: str) -> tuple[str, Any]:
    match = _SHAPE.fullmatch(text)
    if not match or (match[3] is None and match[1] != "~"):
        raise InputError(f"'{text[:80]}' is not an override. Write key=value, as in time.end=0.1.")
    prefix, key, value = match.groups()
    if prefix == "~":
        return key, DEFAULT
    if key.count(".") > DEEPEST_NESTING:
        raise InputError(f"nested more than {DEEPEST_NESTING} deep. Check the key.", key[:80])
    if _PLAIN.fullmatch(value):
        return key, json.loads(value)
    if _WORD.fullmatch(value):
        return key, value
    return key, _by_hydra(key, value)


def _by_hydra(key: str, value: str) -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"key={value}")
    except (HydraException, RecursionError):
        # Hydra's grammar has no room for a formula's brackets; YAML's has.
        try:
            return parse_yaml(value) if value.lstrip()[:1] in "[{" else value
        except InputError as error:
            raise InputError(error.problem, key) from None
    if override.is_sweep_override():
        raise InputError(
            f"'{value}' is several values. Give one, a list in brackets, or sweep with -m.", key
        )
    return override.value()


def apply_override(tree: dict[str, Any], key: str, value: Any) -> None:
    """Set one key. A section merges into the old one, but a wall's condition replaces it."""
    *parents, last = key.split(".")
    node: Any = tree
    for depth, name in enumerate(parents):
        place = _place(node, name, ".".join(parents[: depth + 1]))
        if isinstance(node, dict) and node.get(place) is None:
            node[place] = {}
        node = node[place]
    place = _place(node, last, key)
    if parents == ["params"] and place not in node:
        raise InputError(f"this model has no such param. {suggestion(place, node)}", key)
    if value is DEFAULT:
        node.pop(place, None) if isinstance(node, dict) else node.pop(place)
    elif isinstance(value, dict) and value and not _WALL.fullmatch(key) and isinstance(node, dict):
        if not isinstance(node.get(place), dict):
            node[place] = {}
        for name, item in value.items():
            apply_override(tree, f"{key}.{name}", item)
    else:
        node[place] = value


def _place(node: Any, name: str, key: str) -> Any:
    if isinstance(node, dict):
        return name
    if isinstance(node, list) and name.isdecimal() and int(name) < len(node):
        return int(name)
    raise InputError(f"there is no such entry. Set {key.rpartition('.')[0]} as a whole.", key)


def sweep_choices(text: str) -> list[str]:
    """The overrides that one word of a sweep stands for: several, or just itself."""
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
    values = list(islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    if not 0 < len(values) <= MOST_JOBS:
        raise InputError(f"a sweep has from 1 to {MOST_JOBS} jobs. Change the range.", key)
    # A range in steps of 0.1 would otherwise give 3.3000000000000003.
    return [f"{key}={f'{float(v):.12g}' if override.is_range_sweep() else v}" for v in values]
