"""The keys of another code's input file, with a record of what became of each.

No key is dropped in silence: each is translated, listed as having no effect, or refused.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpugeo.config.declare import Check
from gpugeo.errors import InputError, pasted_character

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
"""The pattern of a number, which may have Fortran's exponent, as in 1.d8."""
MAX_VALUE_LENGTH = 400
"""The number of a value's characters that are matched against a pattern."""
REQUIRED: Any = object()
"""The default of a key that the file must give."""

_MAX_MAGNITUDE = 1e100
"""The bound on the magnitude of any number that is read."""
_NUMBER_WITH_UNIT = re.compile(rf"(?P<number>{NUMBER})(?:\s+(?P<unit>\S+))?")
_TRUE_WORDS = ("yes", "1", "t", "true", ".true.")
_FALSE_WORDS = ("no", "0", "f", "false", ".false.")


@dataclass(frozen=True)
class Entry:
    """One `name = text` line of an input file, and where it stands."""

    name: str
    text: str
    file: Path
    line: int

    def error(self, problem: str) -> InputError:
        """Return an error that points to this line."""
        return InputError(problem, f"line {self.line}: {self.name[:60]}", str(self.file))


@dataclass
class Translation:
    """The result of importing an input file."""

    tree: dict[str, Any] = field(default_factory=dict)
    """The model, as the nested dicts that its YAML file would give."""
    idle: dict[str, list[str]] = field(default_factory=dict)
    """The names of the keys that have no effect on the result, grouped by the reason."""
    warnings: list[str] = field(default_factory=list)


class Keys:
    """The entries of an input file, with a getter for each type of value.

    A getter records that its key was read, which counts as translating it, and `finish` accounts
    for the other keys. A default is returned as it is given, and is not checked.

    `normalise` maps all the spellings of a name to one, under which `entries` holds it.
    """

    def __init__(self, file: Path, normalise: Callable[[str], str]) -> None:
        self.file = file
        self.normalise = normalise
        self.entries: dict[str, Entry] = {}
        self.translation = Translation()
        self._read_names: set[str] = set()

    def __contains__(self, name: str) -> bool:
        """Return whether the file sets a key. An empty value counts as none."""
        entry = self.entries.get(self.normalise(name))
        return bool(entry and entry.text)

    def error(self, name: str, problem: str) -> InputError:
        """Return an error about a key, which points to its line if the file has one."""
        entry = self.entries.get(self.normalise(name))
        return entry.error(problem) if entry else InputError(problem, name, str(self.file))

    def warn(self, text: str) -> None:
        """Add a warning about the file to the translation."""
        self.translation.warnings.append(f"{self.file}: {text}")

    def text(self, name: str, default: Any = REQUIRED) -> Any:
        """Return a key's value as it is written."""
        self._read_names.add(self.normalise(name))
        if name in self:
            return self.entries[self.normalise(name)].text
        if default is REQUIRED:
            raise self.error(name, "is missing, and has no default. Add it.")
        return default

    def number(
        self,
        name: str,
        default: Any = REQUIRED,
        check: Check | None = None,
        units: Mapping[str, Callable[[], float]] | None = None,
    ) -> Any:
        """Return a key's value as a float that passes `check`.

        `units` maps each unit that may follow the number to a function that returns the conversion
        factor. It is called only if the unit is used, since it may need other keys.
        """
        text = self.text(name, default)
        if name not in self:
            return default
        units = units or {}
        match = _NUMBER_WITH_UNIT.fullmatch(text[:MAX_VALUE_LENGTH])
        if not match or (match["unit"] and match["unit"] not in units):
            allowed = f", bare or in {', '.join(units)}" if units else ""
            advice = pasted_character(text) or f"Give one number{allowed}, with a decimal point."
            raise self.error(name, f"got '{text[:60]}'. {advice}")
        value = float(match["number"].lower().replace("d", "e"))
        if match["unit"]:
            value *= units[match["unit"]]()
        if not abs(value) < _MAX_MAGNITUDE:
            raise self.error(name, f"got {text[:60]}. Give a number that is under 1e100.")
        if check and not check.holds(value):
            raise self.error(name, f"got {text[:60]}. Give a number that is {check.wanted}.")
        return value

    def integer(
        self, name: str, default: Any = REQUIRED, minimum: float = 0, maximum: float = math.inf
    ) -> Any:
        """Return a key's value as an integer from `minimum` to `maximum`, both included."""
        if maximum < math.inf:
            wanted = f"whole, and from {minimum} to {maximum}"
        else:
            wanted = f"whole, from {minimum}"
        check = Check(lambda value: minimum <= value <= maximum and value % 1 == 0, wanted)
        value = self.number(name, default, check)
        return None if value is None else int(value)

    def flag(self, name: str, default: bool = False) -> bool:
        """Return a key's value as a boolean."""
        word = self.text(name, str(default)).lower()
        if word not in (*_TRUE_WORDS, *_FALSE_WORDS):
            raise self.error(name, f"got '{word[:60]}'. Give yes or no, T or F, or 1 or 0.")
        return word in _TRUE_WORDS

    def choice(self, name: str, choices: Mapping[str, Any], default: Any = REQUIRED) -> Any:
        """Return what `choices` maps a key's word to, ignoring case. `default` is such a word."""
        word = self.text(name, default)
        for choice, meaning in choices.items():
            if choice.lower() == word.lower():
                return meaning
        raise self.error(name, f"gpugeo cannot honour '{word[:60]}'. Use {', '.join(choices)}.")

    def refuse_unless(self, name: str, supported: str) -> None:
        """Refuse a key that is set to anything but the one `supported` word."""
        self.choice(name, {supported: None}, default=supported)

    def refuse_if_set(self, name: str, advice: str) -> None:
        """Refuse a flag that is on. `advice` ends the message, after "Switch it off,"."""
        if self.flag(name):
            raise self.error(name, f"gpugeo cannot honour this. Switch it off, {advice}.")

    def finish(self, no_effect_reason: Callable[[str], str | None]) -> Translation:
        """Account for every key that was not read, and return the translation.

        `no_effect_reason` takes a normalised name, and returns why that key has no effect. Where
        it returns None, the key is refused.
        """
        for name, entry in self.entries.items():
            if name in self._read_names:
                continue
            reason = no_effect_reason(name)
            if reason is None:
                raise entry.error(
                    "gpugeo does not know this key, and it may change the physics. Correct it, or "
                    "comment it out."
                )
            self.translation.idle.setdefault(reason, []).append(entry.name)
        return self.translation


def find_reason(patterns_by_reason: Mapping[str, str], name: str) -> str | None:
    """Return the first reason with a pattern that matches all of `name`, or None.

    The patterns of one reason are regular expressions, separated by white space.
    """
    for reason, patterns in patterns_by_reason.items():
        if re.fullmatch("|".join(patterns.split()), name):
            return reason
    return None


def safe_file_name(text: str) -> str:
    """Return `text` with an underscore for each run of characters that are unsafe in a path."""
    return re.sub(r"[^\w.-]+", "_", text)
