"""The errors that users see: each is a sentence or two that says what to do."""

import difflib
import unicodedata
from collections.abc import Iterable

_MIN_SIMILARITY = 0.6
"""How like a word, from 0 to 1, a choice must be to be suggested. This is difflib's default."""


class GpugeoError(Exception):
    """Base of all errors that gpugeo raises on purpose."""

    exit_status = 1


class InputError(GpugeoError, ValueError):
    """A model, a command or a stored run is not usable as given.

    The message is "source: key: problem", where `source` says where the input came from and `key`
    names the setting at fault. Empty parts are left out.
    """

    exit_status = 2

    def __init__(self, problem: str, key: str = "", source: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.key = key
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.problem) if part)


class FieldError(InputError):
    """A formula or law gave an unusable value: bad input at the start, a failed run later."""


class SolveError(GpugeoError, RuntimeError):
    """A solve did not converge, or a field is no longer finite."""


class StoreError(GpugeoError):
    """A run's folder could not be written, or what it holds is damaged."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run."""

    def __init__(self, signal_number: int) -> None:
        super().__init__()
        # Shells report a process that a signal ended in the same way.
        self.exit_status = 128 + signal_number


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists them all."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(word), names, n=1, cutoff=_MIN_SIMILARITY)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "None is defined here."


def pasted_character(text: str) -> str:
    """Return advice on the first space or sign in `text` that is not ASCII, or "" if there is none.

    Word processors leave such characters, which look like their ASCII counterparts.
    """
    for character in text:
        # Unicode's categories P, S and Z are punctuation, symbols and separators.
        if not character.isascii() and unicodedata.category(character)[0] in "PSZ":
            return f"Retype the {unicodedata.name(character, 'odd sign').lower()} in plain ASCII."
    return ""
