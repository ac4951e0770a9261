"""Checks of the fields that a model takes from files."""

from collections.abc import Iterator

from gpugeo.config.checks.common import (
    is_set,
)
from gpugeo.config.declare import FILE_KINDS, Declaration, FieldFile
from gpugeo.config.model import Model
from gpugeo.config.parsing.tree import walk
from gpugeo.errors import InputError

_NEEDED_COORDINATES = {"profile": {"z"}, "grid": {"x"}, "run": {"x", "z"}}
"""The variables that a key must allow in its formulas, to take each kind of file."""
_KIND_OF_KEY = {"by": "profile", "field": "run"}
"""The keys that only one kind of file reads, and that kind."""


def field_files(model: Model) -> Iterator[tuple[str, FieldFile, Declaration]]:
    """Yield the key, the entry and the key's declaration of each field from a file."""
    return (node for node in walk(model) if isinstance(node[1], FieldFile))


def check_field_files(model: Model) -> None:
    """Refuse an entry that names no file or several, or a kind of file that its key cannot take."""
    for path, entry, declaration in field_files(model):
        kinds = [kind for kind in FILE_KINDS if getattr(entry, kind)]
        if len(kinds) != 1:
            raise InputError("give one of profile, grid and run.", path)
        if not _NEEDED_COORDINATES[kinds[0]].issubset(declaration.variables):
            variables = ", ".join(declaration.variables)
            problem = f"depends only on {variables}, so cannot be a {kinds[0]}. Give a formula."
            raise InputError(problem, path)
        for name, kind in _KIND_OF_KEY.items():
            if kind != kinds[0] and is_set(entry, name):
                raise InputError(f"goes with `{kind}`. Remove it.", f"{path}.{name}")
