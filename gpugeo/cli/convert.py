"""`gpugeo convert`."""

import textwrap
from argparse import Namespace
from pathlib import Path

from gpugeo.cli.messages import printable, warn
from gpugeo.config.parsing.files import dump_yaml
from gpugeo.errors import InputError
from gpugeo.importers.detect import model_of, translated


def _comment(text: str) -> str:
    lines = textwrap.wrap(printable(text), 98, subsequent_indent="  ")
    return "".join(f"# {line}\n" for line in lines)


def convert(options: Namespace) -> None:
    if not (translation := translated(path := Path(options.file))):
        raise InputError("is neither a GAIA nor a DOUAR input. Give one.", source=options.file)
    notes = [
        f"No effect ({reason}): {', '.join(names)}" for reason, names in translation.idle.items()
    ]
    print(_comment(f"Converted from {path.name} by gpugeo.") + dump_yaml(translation.tree))
    print("".join(map(_comment, [*translation.warnings, *notes])), end="")
    for warning in translation.warnings:
        warn(warning)
    # After printing, so that a model which needs mending can be seen.
    model_of(translation, path)
