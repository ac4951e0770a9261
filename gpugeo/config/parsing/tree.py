"""Between plain trees of dicts and lists, and the typed dataclasses."""

import dataclasses
import math
import numbers
import os
import re
import types
from collections import abc
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from gpugeo.config.declare import Declaration
from gpugeo.config.parsing.units import as_quantity, converted
from gpugeo.config.plugins import PYTHON_FUNCTION, Plugin
from gpugeo.errors import InputError, suggestion

_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|\.?nan|\.?inf(inity)?)", re.IGNORECASE
)


@cache
def _hints(section: type) -> dict[str, Any]:
    return get_type_hints(section)


def options_of(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)


def _pick(options: tuple[Any, ...], origin: Any) -> Any:
    return next((option for option in options if get_origin(option) is origin), None)


def section_of(options: tuple[Any, ...]) -> Any:
    return next((option for option in options if dataclasses.is_dataclass(option)), None)


def join(path: str, name: object) -> str:
    return f"{path}.{name}" if path else str(name)


def to_tree(value: Any) -> Any:
    if isinstance(value, Plugin):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: to_tree(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, abc.Mapping):
        return {name: to_tree(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def build(section: Any, tree: Any, path: str = "", draft: bool = False) -> Any:
    """The dataclass that `tree` describes, with short forms written out.

    A `draft` checks keys but not values, which overrides may yet replace.
    """
    if not isinstance(tree, abc.Mapping):
        if not hasattr(section, "expand") or isinstance(tree, list):
            names = ", ".join(_hints(section))
            raise InputError(f"expected a section, got {_show(tree)}. Use the keys {names}.", path)
        tree = section.expand(tree)
    hints = _hints(section)
    values: dict[str, Any] = {}
    for name in tree:
        if name not in hints:
            raise InputError(f"unknown key. {suggestion(name, hints)}", join(path, name))
    for field in dataclasses.fields(section):
        if field.name in tree:
            value = tree[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = to_tree(field.default_factory())
        else:
            continue
        declaration = field.metadata["declaration"]
        if "{" in declaration.unit and not draft:
            powers = {"exponent": 1, "grain_exponent": 0, "area_exponent": 0.5}
            powers |= {name: power for name, power in values.items() if power is not None}
            declaration = dataclasses.replace(declaration, unit=declaration.unit.format(**powers))
        values[field.name] = _convert(
            hints[field.name], value, join(path, field.name), declaration, draft
        )
    return section(**values)


def _convert(hint: Any, value: Any, path: str, declaration: Declaration, draft: bool) -> Any:
    options = options_of(hint)
    if hint is Any or (value is None and type(None) in options):
        return value
    sequence, mapping = _pick(options, abc.Sequence), _pick(options, abc.Mapping)
    if sequence and isinstance(value, list):
        return tuple(
            _convert(get_args(sequence)[0], item, join(path, k), declaration, draft)
            for k, item in enumerate(value)
        )
    if mapping and isinstance(value, abc.Mapping):
        return {
            str(name): _convert(get_args(mapping)[1], item, join(path, name), declaration, draft)
            for name, item in value.items()
        }
    if (section := section_of(options)) and value is not None:
        return build(section, value, path, draft)
    return value if draft else _scalar(options, value, path, declaration)


def _scalar(options: tuple[Any, ...], value: Any, path: str, declaration: Declaration) -> Any:
    if choices := get_args(_pick(options, Literal)):
        if isinstance(value, str) and value in choices:
            return value
        raise InputError(f"{_show(value)} is not a choice. {suggestion(value, choices)}", path)
    if isinstance(value, bool):
        if bool in options:
            return value
    elif float in options or int in options:
        if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip().lower()):
            value = float(re.sub(r"\.(?=[ni])", "", text).replace("d", "e"))
        takes_formula = _pick(options, abc.Callable) is not None
        if (quantity := as_quantity(value, takes_formula)) is not None:
            try:
                any_unit = takes_formula and not declaration.unit
                value = quantity.value if any_unit else converted(quantity, declaration.unit, value)
            except InputError as error:
                raise InputError(error.problem, path) from None
        if isinstance(value, numbers.Real):
            return _number(value, float not in options, path, declaration)
        if takes_formula and (isinstance(value, str) or callable(value)):
            return value
    elif str in options and isinstance(value, str | int | float):
        return str(value)
    unit = f", in {declaration.unit} or with a unit that converts to that" * bool(declaration.unit)
    raise InputError(f"got {_show(value)}. Give {describe(options)}{unit}.", path)


def _number(value: Any, whole: bool, path: str, declaration: Declaration) -> float | int:
    if not abs(value) < math.inf or abs(value) > 1e308:
        raise InputError(f"got {_show(value)}. Give a finite number.", path)
    if whole and value != int(value):
        raise InputError(f"got {value}. Give a whole number.", path)
    if declaration.check and not declaration.check.holds(value):
        raise InputError(f"got {value:g}. Give a number that is {declaration.check.wanted}.", path)
    return int(value) if whole else float(value)


def describe(options: tuple[Any, ...]) -> str:
    """What a key of these types takes, in words."""
    if choices := get_args(_pick(options, Literal)):
        return ", ".join(choices)
    if section_of(options) or _pick(options, abc.Mapping):
        return "a section of keys"
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    plain = [words[option] for option in options if option in words]
    if _pick(options, abc.Callable):
        plain = ["a number or formula"]
    if sequence := _pick(options, abc.Sequence):
        entry = describe(options_of(get_args(sequence)[0]))
        plain.append(f"a list, each entry {entry}" if entry else "a list")
    return ", or ".join(plain)


def _show(value: Any) -> str:
    return "nothing" if value is None else repr(value)[:60]


def leaves(value: Any, path: str = "", declaration: Any = None) -> Iterator[tuple[str, Any, Any]]:
    """The key, value and declaration of everything in a dataclass or a tree."""
    if dataclasses.is_dataclass(value) and not isinstance(value, Plugin):
        for field in dataclasses.fields(value):
            inner = getattr(value, field.name)
            yield from leaves(inner, join(path, field.name), field.metadata["declaration"])
    elif isinstance(value, abc.Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, abc.Mapping) else enumerate(value):
            yield from leaves(item, join(path, name), declaration)
    else:
        yield path, value, declaration


def storable(value: Any) -> Any:
    """A tree that YAML and JSON can hold."""
    tree = to_tree(value)
    if isinstance(tree, dict):
        return {name: storable(item) for name, item in tree.items()}
    if isinstance(tree, list):
        return [storable(item) for item in tree]
    return PYTHON_FUNCTION if callable(tree) or isinstance(tree, Plugin) else tree
