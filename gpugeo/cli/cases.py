"""`gpugeo cases` and `gpugeo init`, which list and copy the shipped cases."""

from argparse import Namespace
from pathlib import Path

from gpugeo.config.loading import case_file, preset_names
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.errors import InputError


def cases(_: Namespace) -> None:
    """Print the name and the description of each shipped case."""
    names = preset_names("case")
    width = max(map(len, names), default=0)
    for name in names:
        description = parse_yaml(read_text(case_file(name)))["description"]
        print(f"{name:<{width}}  {description}")


def init(options: Namespace) -> None:
    """Copy a shipped case, with its comments, to a file that does not exist yet."""
    text = read_text(case_file(options.name))
    target = Path(options.file or f"{options.name}.yaml")
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write("# A gpugeo model. docs/reference.md lists every key.\n" + text)
    except OSError as error:
        raise InputError(
            f"cannot be created ({error.strerror}). Name another: gpugeo init {options.name} FILE.",
            source=str(target),
        ) from None
    print(f"Wrote {target}. Edit it, then: gpugeo run {target}")
