"""An older code's keys, with an account of what became of each."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpugeo.config.declare import Check
from gpugeo.errors import InputError, pasted_character

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_MEASURED = re.compile(rf"({NUMBER})(?:\s+(\S+))?")
_TRUE, _FALSE = ("yes", "1", "t", "true", ".true."), ("no", "0", "f", "false", ".false.")
REQUIRED: Any = object()


@dataclass(frozen=True)
class Entry:
    name: str
    text: str
    file: Path
    line: int

    def error(self, problem: str) -> InputError:
        return InputError(problem, f"line {self.line}: {self.name[:60]}", str(self.file))


@dataclass
class Translation:
    tree: dict[str, Any] = field(default_factory=dict)
    idle: dict[str, list[str]] = field(default_factory=dict)
    """The keys that have no effect on the result, by reason"""
    warnings: list[str] = field(default_factory=list)


class Keys:
    """Reading a key counts as translating it. `spelling` gives the form in which names compare."""

    def __init__(self, file: Path, spelling: Callable[[str], str]) -> None:
        self.file, self.spelling, self.result = file, spelling, Translation()
        self.entries: dict[str, Entry] = {}
        self._read: set[str] = set()

    def __contains__(self, name: str) -> bool:
        """An empty value is as good as none."""
        entry = self.entries.get(self.spelling(name))
        return bool(entry and entry.text)

    def error(self, name: str, problem: str) -> InputError:
        entry = self.entries.get(self.spelling(name))
        return entry.error(problem) if entry else InputError(problem, name, str(self.file))

    def warn(self, text: str) -> None:
        self.result.warnings.append(f"{self.file}: {text}")

    def text(self, name: str, default: Any = REQUIRED) -> Any:
        self._read.add(self.spelling(name))
        if name in self:
            return self.entries[self.spelling(name)].text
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
        """`units` gives what a value is multiplied by, for each unit that it may carry."""
        text = self.text(name, default)
        if name not in self:
            return text
        match = _MEASURED.fullmatch(text[:400])
        if not match or (match[2] and match[2] not in (units or ())):
            allowed = f", bare or in {', '.join(units)}" if units else ""
            fix = pasted_character(text) or f"Give one number{allowed}, with a decimal point."
            raise self.error(name, f"got '{text[:60]}'. {fix}")
        value = float(match[1].lower().replace("d", "e"))
        value *= units[match[2]]() if units and match[2] else 1
        if not abs(value) < 1e100 or (check and not check.holds(value)):
            wanted = check.wanted if check and abs(value) < 1e100 else "under 1e100"
            raise self.error(name, f"got {text[:60]}. Give a number that is {wanted}.")
        return value

    def whole(
        self, name: str, default: Any = REQUIRED, least: float = 0, most: float = math.inf
    ) -> Any:
        wanted = f"whole, and from {least} to {most}" if most < math.inf else f"whole, from {least}"
        value = self.number(
            name, default, Check(lambda n: least <= n <= most and not n % 1, wanted)
        )
        return value if value is None else int(value)

    def flag(self, name: str, default: bool = False) -> bool:
        word = self.text(name, str(default)).lower()
        if word not in (*_TRUE, *_FALSE):
            raise self.error(name, f"got '{word[:60]}'. Give yes or no, T or F, or 1 or 0.")
        return word in _TRUE

    def choice(self, name: str, choices: Mapping[str, Any], default: Any = REQUIRED) -> Any:
        word = self.text(name, default)
        for choice, meaning in choices.items():
            if choice.lower() == word.lower():
                return meaning
        raise self.error(name, f"gpugeo cannot honour '{word[:60]}'. Use {', '.join(choices)}.")

    def refuse_if_set(self, name: str, instead: str) -> None:
        if self.flag(name):
            raise self.error(name, f"gpugeo cannot honour this. Switch it off, {instead}.")

    def unread(self) -> Iterator[tuple[str, Entry]]:
        return ((name, entry) for name, entry in self.entries.items() if name not in self._read)

    def closed(self, reason_for: Callable[[str], str | None]) -> Translation:
        """Every key not yet read must have a reason for having no effect, or is refused."""
        for name, entry in self.unread():
            if (reason := reason_for(name)) is None:
                raise entry.error(
                    "gpugeo does not know this key, and it may change the physics. Correct it, or "
                    "comment it out."
                )
            self.result.idle.setdefault(reason, []).append(entry.name)
        return self.result


def first_match(table: Mapping[str, str], name: str) -> str | None:
    """`table` holds blank-separated patterns of names, by reason."""
    matches = (r for r, patterns in table.items() if re.fullmatch("|".join(patterns.split()), name))
    return next(matches, None)
