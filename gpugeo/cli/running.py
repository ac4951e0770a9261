"""`gpugeo run` and `gpugeo resume`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpugeo import api
from gpugeo.cli.display import observer, print_result
from gpugeo.cli.main import warn
from gpugeo.config.loading import case_file, describe_source, model_file
from gpugeo.config.model import Model
from gpugeo.errors import InputError
from gpugeo.legacy.loading import load


@contextmanager
def naming(source: Path) -> Iterator[None]:
    """Let an error about a key name the file too."""
    try:
        yield
    except InputError as error:
        error.source = error.source or describe_source(source)
        raise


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


def loaded(source: Path, overrides: Sequence[str]) -> Model:
    """With any warnings as plain sentences."""
    with warnings.catch_warnings():
        warnings.showwarning = warn  # type: ignore[assignment]
        return load(source, overrides)


def run(options: Namespace) -> int | None:
    if options.multirun:
        from gpugeo.cli.sweeping import sweep

        return sweep(options.words)
    source, overrides = split_words(options.words)
    with naming(source):
        print_result(api.run(loaded(source, overrides), observer=observer()))
    return None


def resume(options: Namespace) -> None:
    with naming(Path(options.folder, "config.yaml")):
        print_result(api.resume(options.folder, options.overrides, observer=observer()))
