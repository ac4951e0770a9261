"""Conversion between plain trees of dicts and lists, and the model's typed dataclasses."""

import dataclasses
import math
import numbers
import os
import re
import types
from collections import abc
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from gpugeo.config.declare import FILE_KINDS, Declaration, FieldFile
from gpugeo.config.parsing.units import as_quantity, converted
from gpugeo.config.plugins import PYTHON_FUNCTION, Plugin
from gpugeo.errors import InputError, suggestion

_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|\.?nan|\.?inf(inity)?)", re.IGNORECASE
)
_DEFAULT_POWERS = {"exponent": 1, "grain_exponent": 0, "area_exponent": 0.5}
"""The keys that a unit may name in braces, and their values where the model leaves them out"""
_TYPES_IN_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@cache
def _hints(section: type) -> dict[str, Any]:
    return get_type_hints(section)


def options_of(hint: Any) -> tuple[Any, ...]:
    """Return the types that a key's type hint allows."""
    return get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)


def _option_with_origin(options: tuple[Any, ...], origin: Any) -> Any:
    return next((option for option in options if get_origin(option) is origin), None)


def section_of(options: tuple[Any, ...]) -> Any:
    """Return the section among a key's types, or None. A field from a file is no section."""
    sections = (option for option in options if dataclasses.is_dataclass(option))
    return next((section for section in sections if section is not FieldFile), None)


def join(path: str, name: object) -> str:
    return f"{path}.{name}" if path else str(name)


def _is_section(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and not isinstance(value, type | Plugin)


def to_tree(value: Any) -> Any:
    """Return a model, or any part of one, as plain dicts and lists. Plug-ins stay as they are."""
    if isinstance(value, Plugin):
        return value
    if _is_section(value):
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
    """Return the dataclass `section` as `tree` describes it, with short forms written out.

    A `draft` checks keys but not values, which overrides may yet replace.
    """
    hints = _hints(section)
    if not isinstance(tree, abc.Mapping):
        if not hasattr(section, "expand") or isinstance(tree, list):
            names = ", ".join(hints)
            raise InputError(f"expected a section, got {_show(tree)}. Use the keys {names}.", path)
        tree = section.expand(tree)
    for name in tree:
        if name not in hints:
            raise InputError(f"unknown key. {suggestion(name, hints)}", join(path, name))
    values: dict[str, Any] = {}
    for field in dataclasses.fields(section):
        if field.name in tree:
            value = tree[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = to_tree(field.default_factory())
        else:
            continue
        declaration = field.metadata["declaration"]
        if "{" in declaration.unit and not draft:
            given = {name: power for name, power in values.items() if power is not None}
            unit = declaration.unit.format(**_DEFAULT_POWERS | given)
            declaration = dataclasses.replace(declaration, unit=unit)
        key = join(path, field.name)
        values[field.name] = _convert(hints[field.name], value, key, declaration, draft)
    return section(**values)


def _convert(hint: Any, value: Any, path: str, declaration: Declaration, draft: bool) -> Any:
    """Return `value` as the type among those of `hint` that fits it."""
    options = options_of(hint)
    if hint is Any or (value is None and type(None) in options):
        return value
    sequence = _option_with_origin(options, abc.Sequence)
    if sequence and isinstance(value, list):
        return tuple(
            _convert(get_args(sequence)[0], item, join(path, index), declaration, draft)
            for index, item in enumerate(value)
        )
    mapping = _option_with_origin(options, abc.Mapping)
    if mapping and isinstance(value, abc.Mapping):
        return {
            str(name): _convert(get_args(mapping)[1], item, join(path, name), declaration, draft)
            for name, item in value.items()
        }
    section = section_of(options)
    if FieldFile in options and isinstance(value, abc.Mapping):
        if not section:
            return build(FieldFile, value, path, draft)
        value = _expand_field_file(section, value)
    if section and value is not None:
        return build(section, value, path, draft)
    return value if draft else _scalar(options, value, path, declaration)


def _expand_field_file(section: Any, tree: abc.Mapping[str, Any]) -> abc.Mapping[str, Any]:
    """Let a file stand for a section's main key, as a bare formula does."""
    if not any(kind in tree for kind in FILE_KINDS):
        return tree
    entry = {name: value for name, value in tree.items() if name in _hints(FieldFile)}
    others = {name: value for name, value in tree.items() if name not in entry}
    return others | section.expand(entry)


def _scalar(options: tuple[Any, ...], value: Any, path: str, declaration: Declaration) -> Any:
    """Return a checked choice, truth value, number in SI, formula or text."""
    choices = get_args(_option_with_origin(options, Literal))
    if choices:
        if isinstance(value, str) and value in choices:
            return value
        raise InputError(f"{_show(value)} is not a choice. {suggestion(value, choices)}", path)
    if isinstance(value, bool):
        if bool in options:
            return value
    elif float in options or int in options:
        takes_formula = _option_with_origin(options, abc.Callable) is not None
        value = _text_as_number(value, takes_formula, path, declaration)
        if isinstance(value, numbers.Real):
            return _number(value, float not in options, path, declaration)
        if takes_formula and (isinstance(value, str) or callable(value)):
            return value
    elif str in options and isinstance(value, str | int | float):
        return str(value)
    wanted = describe(options)
    if declaration.unit:
        wanted += f", in {declaration.unit} or with a unit that converts to that"
    raise InputError(f"got {_show(value)}. Give {wanted}.", path)


def _text_as_number(value: Any, takes_formula: bool, path: str, declaration: Declaration) -> Any:
    """Return the SI value of a number in text, with or without a unit; else `value` itself."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if _NUMBER.fullmatch(text):
        # YAML writes .nan and .inf, and Fortran 1d3.
        value = float(re.sub(r"\.(?=[ni])", "", text).replace("d", "e"))
    quantity = as_quantity(value, takes_formula)
    if quantity is None:
        return value
    if takes_formula and not declaration.unit:
        return quantity.value
    try:
        return converted(quantity, declaration.unit, value)
    except InputError as error:
        raise InputError(error.problem, path) from None


def _number(value: Any, whole: bool, path: str, declaration: Declaration) -> float | int:
    if not abs(value) < math.inf or abs(value) > 1e308:
        raise InputError(f"got {_show(value)}. Give a finite number.", path)
    if whole and value != int(value):
        raise InputError(f"got {value}. Give a whole number.", path)
    if declaration.check and not declaration.check.holds(value):
        raise InputError(f"got {value:g}. Give a number that is {declaration.check.wanted}.", path)
    return int(value) if whole else float(value)


def describe(options: tuple[Any, ...]) -> str:
    """Return in words what a key of these types takes."""
    choices = get_args(_option_with_origin(options, Literal))
    if choices:
        return ", ".join(choices)
    if section_of(options) or _option_with_origin(options, abc.Mapping):
        return "a section of keys"
    phrases = [_TYPES_IN_WORDS[option] for option in options if option in _TYPES_IN_WORDS]
    if _option_with_origin(options, abc.Callable):
        phrases = ["a number or formula"]
    sequence = _option_with_origin(options, abc.Sequence)
    if sequence:
        entry = describe(options_of(get_args(sequence)[0]))
        phrases.append(f"a list, each entry {entry}" if entry else "a list")
    return ", or ".join(phrases)


def _show(value: Any) -> str:
    return "nothing" if value is None else repr(value)[:60]


def _is_branch(value: Any) -> bool:
    return _is_section(value) or isinstance(value, abc.Mapping | list | tuple)


def walk(value: Any, path: str = "", declaration: Any = None) -> Iterator[tuple[str, Any, Any]]:
    """Yield the key, value and declaration of a dataclass or tree, and of everything in it."""
    yield path, value, declaration
    if _is_section(value):
        for field in dataclasses.fields(value):
            inner = getattr(value, field.name)
            yield from walk(inner, join(path, field.name), field.metadata["declaration"])
    elif isinstance(value, abc.Mapping):
        for name, item in value.items():
            yield from walk(item, join(path, name), declaration)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from walk(item, join(path, index), declaration)


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the key, value and declaration of each single value in a dataclass or tree."""
    return (node for node in walk(value, path) if not _is_branch(node[1]))


def map_paths(value: Any, change: Callable[[str], str]) -> Any:
    """Return a built model, or a part of one, with `change` applied to each file that it names."""
    if isinstance(value, tuple):
        return tuple(map_paths(item, change) for item in value)
    if isinstance(value, abc.Mapping):
        return {name: map_paths(item, change) for name, item in value.items()}
    if not _is_section(value):
        return value
    changed = {}
    for field in dataclasses.fields(value):
        inner = getattr(value, field.name)
        names_a_file = field.metadata["declaration"].is_path and isinstance(inner, str) and inner
        changed[field.name] = change(inner) if names_a_file else map_paths(inner, change)
    return dataclasses.replace(value, **changed)


def storable(value: Any) -> Any:
    """Return a tree that YAML and JSON can hold, with a marker for each function or plug-in."""
    tree = to_tree(value)
    if isinstance(tree, dict):
        return {name: storable(item) for name, item in tree.items()}
    if isinstance(tree, list):
        return [storable(item) for item in tree]
    return PYTHON_FUNCTION if callable(tree) or isinstance(tree, Plugin) else tree
