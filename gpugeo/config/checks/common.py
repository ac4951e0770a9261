"""Checks that several sections share. Each `path` is the dotted key that an error names."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from gpugeo.config.model import Model
from gpugeo.errors import InputError, suggestion


def refuse_unused_keys(
    section: Any, path: str, selector: str, keys_by_choice: Mapping[str, Sequence[str]]
) -> None:
    """Refuse a key that is set, but that the section's choice would silently ignore.

    `selector` is the key that makes the choice, such as `kind`. `keys_by_choice` lists the keys
    that each choice reads; a key that none lists is read by all.
    """
    choice = getattr(section, selector)
    for field in dataclasses.fields(section):
        readers = [name for name, keys in keys_by_choice.items() if field.name in keys]
        if readers and choice not in readers and getattr(section, field.name) != field.default:
            raise InputError(
                f"the {selector} '{choice}' does not use this. Remove it, or set {selector}: "
                f"{readers[0]}.",
                f"{path}.{field.name}",
            )


def is_set(section: Any, name: str) -> bool:
    """Return whether a key of a section differs from its default.

    A stored model has every default written out, so a key at its default counts as left out.
    """
    return getattr(section, name) != getattr(type(section), name)


def check_one_per_axis(dim: int, values: Any, path: str) -> None:
    """Refuse a list that does not have `dim` entries. Any other value passes."""
    if isinstance(values, tuple) and len(values) != dim:
        raise InputError(
            f"has {len(values)} entries in a {dim}-D model. Give one for each axis.", path
        )


def check_box_corners(box: Any, path: str) -> None:
    """Refuse a section whose corner `lower` lies above its corner `upper` on any axis."""
    if any(low > high for low, high in zip(box.lower or (), box.upper or (), strict=True)):
        raise InputError("lies above `upper` on some axis. Swap them.", f"{path}.lower")


def check_wall_exists(name: str, walls: Sequence[str], path: str) -> None:
    """Refuse a name that is not among the mesh's `walls`."""
    if name not in walls:
        raise InputError(f"this mesh has no wall '{name}'. {suggestion(name, walls)}", path)


def check_material_exists(name: str | None, model: Model, path: str) -> None:
    """Refuse a name that is not among the model's materials. None passes."""
    if name is not None and name not in model.materials:
        raise InputError(
            f"there is no material '{name}'. {suggestion(name, model.materials)}", path
        )


def check_increasing_pair(values: Any, path: str) -> None:
    """Refuse a range that is not two numbers, the smaller first."""
    if len(values) != 2 or values[0] >= values[1]:
        raise InputError("give two numbers, the smaller first.", path)
