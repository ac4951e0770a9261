"""The arguments of `gpugeo run`, split into the model's file and the overrides."""

from collections.abc import Sequence
from pathlib import Path

from gpugeo.config.loading import case_file, model_file
from gpugeo.errors import InputError

MAX_PATH_CHARACTERS = 200
"""How much of an argument is tried as a file name. The system refuses one that is too long."""


def _names_a_model(word: str) -> bool:
    """Return whether an argument names a shipped case or a file, as opposed to an override."""
    if word.startswith("~") and "/" not in word:
        return False  # `~key` deletes a key, whereas `~/model.yaml` is a file.
    if word.startswith("case=") or "=" not in word:
        return True
    # A path may hold "=" too, as the folders of a sweep's jobs do.
    return Path(word[:MAX_PATH_CHARACTERS]).is_file()


def split_words(words: Sequence[str]) -> tuple[Path, list[str]]:
    """Return the file of the one model that `words` name, and the other words as overrides."""
    model_words = [word for word in words if _names_a_model(word)]
    if len(model_words) != 1:
        found = f"got {', '.join(model_words)}. " if model_words else ""
        raise InputError(
            f"{found}Name one model, as in gpugeo run case=tosi_2 or gpugeo run model.yaml, and "
            "write overrides as key=value with no blanks. gpugeo cases lists the cases."
        )
    model_word = model_words[0]
    if model_word.startswith("case="):
        source = case_file(model_word.removeprefix("case="))
    else:
        source = model_file(model_word)
    overrides = [word for word in words if word != model_word]
    return source, overrides
