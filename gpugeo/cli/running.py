"""`gpugeo run` and `gpugeo resume`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpugeo import api
from gpugeo.cli.arguments import split_words
from gpugeo.cli.display import observer, print_result
from gpugeo.cli.messages import warn
from gpugeo.config.loading import describe_source
from gpugeo.config.model import Model
from gpugeo.errors import InputError
from gpugeo.importers.detect import load


@contextmanager
def naming(source: Path) -> Iterator[None]:
    """Let an error about a key name the file too."""
    try:
        yield
    except InputError as error:
        error.source = error.source or describe_source(source)
        raise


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
