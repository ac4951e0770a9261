"""The words of `gpugeo run`, split into the model's file and the overrides."""

from collections.abc import Sequence
from pathlib import Path

from gpugeo.config.loading import case_file, model_file
from gpugeo.errors import InputError


def split_words(words: Sequence[str]) -> tuple[Path, list[str]]:
    """The model's file, and the overrides."""
    named = [w for w in words if w.startswith("case=") or "=" not in w or Path(w[:200]).is_file()]
    named = [word for word in named if not word.startswith("~") or "/" in word]
    if len(named) != 1:
        found = f"got {', '.join(named)}. " if named else ""
        raise InputError(
            f"{found}Name one model, as in gpugeo run case=tosi_2 or gpugeo run model.yaml, and "
            "write overrides as key=value with no blanks. gpugeo cases lists the cases."
        )
    word = named[0]
    source = case_file(word.removeprefix("case=")) if word.startswith("case=") else model_file(word)
    return source, [other for other in words if other != word]
