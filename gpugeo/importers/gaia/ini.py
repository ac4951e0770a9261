"""Reading GAIA's ini files: `key = value`, `;` comments and `@file` includes."""

import os
import re
from pathlib import Path

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError, pasted_character
from gpugeo.importers.keys import Entry, Keys

MAX_INCLUDES = 100
"""The most includes that are read for one model, and the most warnings about missing ones."""
_KEY = re.compile(r"[\w/.-]{1,200}", re.ASCII)
_SYNONYMS = {"initialtemperature": "initialtemp"}


def _normalise(name: str) -> str:
    """Return the form in which names are compared: in lower case, with synonyms merged."""
    name = name.lower()
    return _SYNONYMS.get(name, name)


def find_file(name: str, *referring_files: Path) -> Path | None:
    """Return the path of a file that an ini file names, or None if it does not exist.

    It is sought beside each of `referring_files`, and then, as GAIA does, in the working folder.
    """
    folders = [file.parent for file in referring_files]
    for folder in (*folders, Path()):
        if os.path.isfile(folder / name):
            return folder / name
    return None


def read_ini(path: Path) -> Keys:
    """Return the keys of an ini file and its includes. Of a key's values, the last one wins."""
    keys = Keys(path, _normalise)
    _read_file(keys, open_files=[path], included=[])
    return keys


def _read_file(keys: Keys, open_files: list[Path], included: list[Path]) -> None:
    """Add the entries of the last of `open_files` to `keys`.

    `open_files` starts with the main file, and each includes the next. `included` collects all
    the includes that have been read.
    """
    path = open_files[-1]
    for line_number, text in enumerate(read_text(path).split("\n"), start=1):
        line = text.partition(";")[0].strip()
        if not line:
            continue
        name, equals, value = map(str.strip, line.partition("="))
        if line.startswith("@"):
            directive = Entry(line, line[1:].strip(), path, line_number)
            _read_include(keys, open_files, included, directive)
        elif equals and _KEY.fullmatch(name):
            keys.entries[_normalise(name)] = Entry(name, value, path, line_number)
        else:
            advice = pasted_character(line) or "Write key = value, or start the line with ;."
            problem = f"'{line[:60]}' sets no key. {advice}"
            raise InputError(problem, f"line {line_number}", str(path))


def _read_include(
    keys: Keys, open_files: list[Path], included: list[Path], directive: Entry
) -> None:
    """Read the file that an `@file` line names.

    A missing file gives only a warning, because real inputs often name files that they can do
    without.
    """
    target = find_file(directive.text, open_files[-1], open_files[0])
    if target is None:
        warnings = keys.translation.warnings
        if len(warnings) < MAX_INCLUDES:
            warnings.append(
                f"{directive.file}: line {directive.line}: {directive.text[:200]} is missing, "
                "and is left out."
            )
        return
    if any(target.samefile(file) for file in open_files):
        raise directive.error(
            "this file includes itself, directly or through others. Remove the line."
        )
    if len(included) == MAX_INCLUDES:
        raise directive.error(f"there are more than {MAX_INCLUDES} includes. Merge some.")
    included.append(target)
    _read_file(keys, [*open_files, target], included)
