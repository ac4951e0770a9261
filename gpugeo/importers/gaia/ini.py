"""Reading GAIA's ini files: `key = value`, `;` comments and `@file` includes."""

import os
import re
from pathlib import Path

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError, pasted_character
from gpugeo.importers.keys import Entry, Keys

MOST_INCLUDES = 100
_KEY = re.compile(r"[\w/.-]{1,200}", re.ASCII)


def _spelling(name: str) -> str:
    return {"initialtemperature": "initialtemp"}.get(name.lower(), name.lower())


def found_from(name: str, *files: Path) -> Path | None:
    """A file that one of `files` names: beside it, or as GAIA looks, in the working folder."""
    places = (folder / name for folder in (*(file.parent for file in files), Path()))
    return next((place for place in places if os.path.isfile(place)), None)


def read_ini(path: Path) -> Keys:
    """Later values win."""
    keys = Keys(path, _spelling)
    _read(keys, [path], [])
    return keys


def _read(keys: Keys, chain: list[Path], included: list[Path]) -> None:
    """`chain` leads from the first file to the one to be read."""
    path = chain[-1]
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        if not (line := text.partition(";")[0].strip()):
            continue
        name, equals, value = (part.strip() for part in line.partition("="))
        if line.startswith("@"):
            _include(keys, chain, included, Entry(line, line[1:].strip(), path, number))
        elif equals and _KEY.fullmatch(name):
            keys.entries[_spelling(name)] = Entry(name, value, path, number)
        else:
            fix = pasted_character(line) or "Write key = value, or start the line with ;."
            raise InputError(f"'{line[:60]}' sets no key. {fix}", f"line {number}", str(path))


def _include(keys: Keys, chain: list[Path], included: list[Path], entry: Entry) -> None:
    if not (target := found_from(entry.text, chain[-1], chain[0])):
        if len(keys.result.warnings) < MOST_INCLUDES:
            keys.result.warnings.append(
                f"{entry.file}: line {entry.line}: {entry.text[:200]} is missing, and is left out."
            )
        return
    if any(target.samefile(earlier) for earlier in chain):
        raise entry.error("this file includes itself, directly or through others. Remove the line.")
    if len(included) == MOST_INCLUDES:
        raise entry.error(f"there are more than {MOST_INCLUDES} includes. Merge some.")
    included.append(target)
    _read(keys, [*chain, target], included)
