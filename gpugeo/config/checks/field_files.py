"""Checks of the fields that a model takes from files."""

from collections.abc import Iterator

from gpugeo.config.declare import FILE_KINDS, Declaration, FieldFile
from gpugeo.config.model import Model
from gpugeo.config.parsing.tree import walk
from gpugeo.errors import InputError

_NEEDED_COORDINATES = {"profile": {"z"}, "grid": {"x"}, "run": {"x", "z"}}
_OWN_KEYS = {"by": "profile", "field": "run"}


def field_files(model: Model) -> Iterator[tuple[str, FieldFile, Declaration]]:
    """Yield the key, the entry and the key's declaration of each field from a file."""
    return (node for node in walk(model) if isinstance(node[1], FieldFile))


def check_field_files(model: Model) -> None:
    """Refuse an entry that names no file or several, or that its key cannot be a function of."""
    for path, entry, declaration in field_files(model):
        kinds = [kind for kind in FILE_KINDS if getattr(entry, kind)]
        if len(kinds) != 1:
            raise InputError("give one of profile, grid and run.", path)
        if not _NEEDED_COORDINATES[kinds[0]].issubset(declaration.variables):
            variables = ", ".join(declaration.variables)
            problem = f"depends only on {variables}, so cannot be a {kinds[0]}. Give a formula."
            raise InputError(problem, path)
        for name, kind in _OWN_KEYS.items():
            if kind != kinds[0] and getattr(entry, name) != getattr(FieldFile, name):
                raise InputError(f"goes with `{kind}`. Remove it.", f"{path}.{name}")
