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
    """Copy a shipped case, with its comments, to a file that does not exist yet.

    Its mesh file, if it has one, is put beside the copy.
    """
    source = case_file(options.name)
    text = read_text(source)
    target = Path(options.file or f"{options.name}.yaml")
    mesh_name = parse_yaml(text)["mesh"].get("file")
    mesh = read_text(source.parent / mesh_name) if mesh_name else ""
    mesh_copy = target.parent / (mesh_name or "")
    if mesh and mesh_copy.exists() and read_text(mesh_copy) != mesh:
        problem = "is not the mesh that this case needs. Move it, or copy the case elsewhere."
        raise InputError(problem, source=str(mesh_copy))
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write("# A gpugeo model. docs/reference.md lists every key.\n" + text)
        if mesh:
            mesh_copy.write_text(mesh, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot be created ({error.strerror}). Name another: gpugeo init {options.name} FILE.",
            source=str(target),
        ) from None
    print(f"Wrote {target}. Edit it, then: gpugeo run {target}")
