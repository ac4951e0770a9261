"""`gpugeo convert`, which translates a GAIA or DOUAR input into a model in YAML."""

import textwrap
from argparse import Namespace
from pathlib import Path

from gpugeo.cli.messages import printable, warn
from gpugeo.config.parsing.files import dump_yaml
from gpugeo.errors import InputError
from gpugeo.importers.detect import build_model, translate

COMMENT_WIDTH = 98
"""The characters in a line of a comment, which make 100 with the leading "# "."""


def _yaml_comment(text: str) -> str:
    """Return `text` as wrapped lines of YAML comment."""
    lines = textwrap.wrap(printable(text), COMMENT_WIDTH, subsequent_indent="  ")
    return "".join(f"# {line}\n" for line in lines)


def convert(options: Namespace) -> None:
    """Print the translated model, followed by its warnings and unused keys as comments."""
    path = Path(options.file)
    translation = translate(path)
    if not translation:
        raise InputError("is neither a GAIA nor a DOUAR input. Give one.", source=options.file)
    notes = [
        f"No effect ({reason}): {', '.join(names)}" for reason, names in translation.idle.items()
    ]
    print(_yaml_comment(f"Converted from {path.name} by gpugeo.") + dump_yaml(translation.tree))
    print("".join(map(_yaml_comment, [*translation.warnings, *notes])), end="")
    for warning in translation.warnings:
        warn(warning)
    # The model is validated after it is printed, so that an invalid one can be corrected by hand.
    build_model(translation, path)
