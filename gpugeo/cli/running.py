"""`gpugeo run` and `gpugeo resume`, which start a model and continue it from a checkpoint."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpugeo import api
from gpugeo.cli.arguments import split_words
from gpugeo.cli.display import choose_observer, print_result
from gpugeo.cli.messages import warn
from gpugeo.config.loading import describe_source
from gpugeo.config.model import Model
from gpugeo.errors import InputError
from gpugeo.importers.detect import load


@contextmanager
def attribute_errors_to(source: Path) -> Iterator[None]:
    """Make any InputError in the block name the file `source`, unless it names one already."""
    try:
        yield
    except InputError as error:
        error.source = error.source or describe_source(source)
        raise


def _load_model(source: Path, overrides: Sequence[str]) -> Model:
    """Load a model, and print any warnings as plain sentences without Python's file and line."""
    with warnings.catch_warnings():
        warnings.showwarning = warn  # type: ignore[assignment]
        return load(source, overrides)


def run(options: Namespace) -> int | None:
    """Run one model, or with `-m` a sweep, whose exit status is then returned."""
    if options.multirun:
        from gpugeo.cli.sweeping import sweep

        return sweep(options.words)
    source, overrides = split_words(options.words)
    with attribute_errors_to(source):
        model = _load_model(source, overrides)
        print_result(api.run(model, observer=choose_observer()))
    return None


def resume(options: Namespace) -> None:
    """Continue the run in a folder from its last checkpoint."""
    with attribute_errors_to(Path(options.folder, "config.yaml")):
        print_result(api.resume(options.folder, options.overrides, observer=choose_observer()))
