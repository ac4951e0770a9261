"""The loading of a checked model from a shipped case or a file, with overrides.

Hydra composes the presets, such as `solver=direct`, and OmegaConf resolves `${params.NAME}`.
"""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from gpugeo.config.checks.model import check_model
from gpugeo.config.model import Model
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.overrides import apply_override, parse_override
from gpugeo.config.parsing.tree import build, leaves, map_paths, to_tree
from gpugeo.errors import InputError, suggestion
from gpugeo.resources import resource_folder

GROUPS = ("solver", "device", "output")
"""Hydra's config groups: the folders of `configs/` from which an override can choose a preset."""
_PARAM_REFERENCE = re.compile(r"\$\{\s*params\.(\w+)\s*\}")
_MAX_INTERPOLATED_LENGTH = 100_000
"""The most characters that params may insert into one value, which bounds the memory it takes."""


def preset_names(group: str) -> list[str]:
    """Return the names of the YAML files in `configs/<group>`: its presets, or the cases."""
    return sorted(path.stem for path in (resource_folder("configs") / group).glob("*.yaml"))


def case_file(name: str) -> Path:
    """Return the path of the shipped case of this name."""
    if name not in preset_names("case"):
        raise InputError(
            f"there is no case '{name}'. {suggestion(name, preset_names('case'))}", "case"
        )
    return resource_folder("configs") / "case" / f"{name}.yaml"


def model_file(source: str | Path) -> Path:
    """Return the path of the model that `source` names.

    A word with no dot or slash means a shipped case, unless there is a file of that name.
    """
    is_word = isinstance(source, str) and re.fullmatch(r"[\w-]+", source)
    return case_file(str(source)) if is_word and not Path(source).is_file() else Path(source)


def load(source: str | Path, overrides: Sequence[str] = ()) -> Model:
    """Read a shipped case by name, or a YAML file, and apply overrides such as `time.end=0.1`."""
    path = model_file(source)

    def relative_to_model(name: str) -> str:
        is_interpolated = name.startswith("$")
        return name if is_interpolated else str(path.parent / Path(name).expanduser())

    try:
        tree = parse_yaml(read_text(path))
        if not isinstance(tree, Mapping):
            raise InputError("holds no keys. Start from a shipped case: gpugeo init NAME.")
        draft = build(Model, {"name": path.stem.replace("$", ""), **tree}, draft=True)
        draft = map_paths(draft, relative_to_model)
        return with_absolute_paths(compose(to_tree(draft), overrides))
    except InputError as error:
        error.source = error.source or describe_source(path)
        raise


def with_absolute_paths(model: Model) -> Model:
    """Return the model with absolute paths, so that it means the same from any folder."""
    return map_paths(model, lambda name: os.path.abspath(os.path.expanduser(name)))


def describe_source(path: Path) -> str:
    """Return how an error message names a model file: as "case NAME", or by its path."""
    is_shipped = path.parent == resource_folder("configs") / "case"
    return f"case {path.stem}" if is_shipped else str(path)


def compose(tree: Mapping[str, Any], overrides: Sequence[str]) -> Model:
    """Return the checked model that `tree` and `overrides` describe.

    Each of these overrides the one before: the defaults, `tree`, presets such as `solver=direct`,
    and single keys such as `time.end=0.1`.
    """
    presets = {}
    single_keys = []
    for key, value in map(parse_override, overrides):
        if key in GROUPS and isinstance(value, str):
            presets[key] = value
        else:
            single_keys.append((key, value))
    tree = _apply_presets(_expand_defaults(tree), presets)
    for key, value in single_keys:
        apply_override(tree, key, value)
        tree = _expand_defaults(tree)
    referenced = _check_references(tree)
    model = _resolve_and_check(tree)
    for _, value, declaration in leaves(model):
        if declaration.variables:
            referenced |= variables_of(value)
    for key, _ in single_keys:
        if key.startswith("params.") and key.split(".")[1] not in referenced:
            raise InputError(
                "nothing in this model reads it, so changing it would do nothing. Override the "
                "key itself, or refer to it as ${" + key + "}.",
                key,
            )
    return model


def _expand_defaults(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return `tree` with its defaults and short forms written out.

    An override then changes one key, and leaves the rest of its section as it was.
    """
    return dict(to_tree(build(Model, tree, draft=True)))


def _apply_presets(tree: dict[str, Any], groups: Mapping[str, str]) -> dict[str, Any]:
    """Lay over `tree` the preset that `groups` names for each group, and return it."""
    for group, name in groups.items():
        if name not in preset_names(group):
            raise InputError(
                f"'{name}' is not a choice. {suggestion(name, preset_names(group))}", group
            )
    _check_references(tree)
    # A device's file sets only the key of its name, which is not worth loading Hydra for.
    selections = tuple(f"{group}={name}" for group, name in groups.items() if group != "device")
    if "device" in groups:
        tree["device"] = groups["device"]
    if selections:
        for key, value in _compose_presets(selections).items():
            apply_override(tree, key, value)
    return tree


@cache
def _compose_presets(selections: tuple[str, ...]) -> Any:
    """Return the keys that presets such as `solver=direct` set, as Hydra composes them.

    The result is cached, because composing takes longer than a small run.
    """
    from hydra import compose as compose_config
    from hydra import initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    # The caller may be a Hydra application itself, so its global state is set aside meanwhile.
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().hydra = None
    try:
        with initialize_config_dir(str(resource_folder("configs")), version_base="1.3"):
            return OmegaConf.to_container(compose_config("config", list(selections)))
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def _check_references(tree: Mapping[str, Any]) -> set[str]:
    """Refuse any `${...}` but a reference to a param, and return the params that are named.

    OmegaConf's resolvers could read the environment, so none is allowed.
    """
    params = tree["params"] if isinstance(tree["params"], Mapping) else {}
    referenced: set[str] = set()
    for path, value, _ in leaves(tree):
        if not isinstance(value, str) or "${" not in value:
            continue
        if "${" in _PARAM_REFERENCE.sub("", value) or path.startswith("params"):
            raise InputError(
                "only ${params.NAME} can be interpolated, and not within params.", path
            )
        names = _PARAM_REFERENCE.findall(value)
        for name in names:
            if name not in params:
                raise InputError(f"params has no '{name}'. {suggestion(name, params)}", path)
        if sum(len(str(params[name])) for name in names) > _MAX_INTERPOLATED_LENGTH:
            raise InputError(f"grows past {_MAX_INTERPOLATED_LENGTH} characters. Shorten it.", path)
        referenced.update(names)
    return referenced


def _resolve_and_check(tree: dict[str, Any]) -> Model:
    """Return the checked model, with its references to params resolved.

    A bad value that came from a param is reported under the param, which is what the user set.
    """
    try:
        return check_model(_resolve_references(tree))
    except InputError as error:
        written = next((value for path, value, _ in leaves(tree) if path == error.key), None)
        match = _PARAM_REFERENCE.fullmatch(written) if isinstance(written, str) else None
        if match:
            error.key = f"params.{match[1]} (as {error.key})"
        raise


def _resolve_references(tree: dict[str, Any]) -> Any:
    """Return `tree` with each `${params.NAME}` replaced by its value."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        config = OmegaConf.create(tree, flags={"allow_objects": True})
        return OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        first_line = str(error).splitlines()[0]
        raise InputError(f"{first_line}. Correct it.", error.full_key or "") from None
