"""The errors that users see: each is a sentence or two that says what to do."""

import difflib
import unicodedata
from collections.abc import Iterable


class GpugeoError(Exception):
    """Base of all errors that gpugeo raises on purpose."""

    exit_status = 1


class InputError(GpugeoError, ValueError):
    """A model, a command or a stored run is not usable as given."""

    exit_status = 2

    def __init__(self, problem: str, key: str = "", source: str = "") -> None:
        super().__init__(problem)
        self.problem, self.key, self.source = problem, key, source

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
        self.exit_status = 128 + signal_number


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists them all."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(word), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "None is defined here."


def pasted_character(text: str) -> str:
    """Advice on the first space or sign that only looks like ASCII, as word processors leave."""
    for character in text:
        if not character.isascii() and unicodedata.category(character)[0] in "PSZ":
            return f"Retype the {unicodedata.name(character, 'odd sign').lower()} in plain ASCII."
    return ""
