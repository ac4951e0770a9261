"""From a shipped case or a file, and overrides, to a checked model. Hydra does the composing."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from gpugeo.config.checks.model import checked
from gpugeo.config.model import Model
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.parsing.overrides import apply_override, parse_override
from gpugeo.config.parsing.tree import build, leaves, map_paths, to_tree
from gpugeo.errors import InputError, suggestion
from gpugeo.resources import resource_folder

GROUPS = ("solver", "device", "output")
_REFERENCE = re.compile(r"\$\{\s*params\.(\w+)\s*\}")
_LONGEST_VALUE = 100_000


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (resource_folder("configs") / group).glob("*.yaml"))


def case_file(name: str) -> Path:
    if name not in choices("case"):
        raise InputError(f"there is no case '{name}'. {suggestion(name, choices('case'))}", "case")
    return resource_folder("configs") / "case" / f"{name}.yaml"


def model_file(source: str | Path) -> Path:
    """A word with no dot or slash, and no file of that name, means a shipped case."""
    is_word = isinstance(source, str) and re.fullmatch(r"[\w-]+", source)
    return case_file(str(source)) if is_word and not Path(source).is_file() else Path(source)


def load(source: str | Path, overrides: Sequence[str] = ()) -> Model:
    """Read a shipped case by name, or a YAML file, and apply overrides such as `time.end=0.1`."""
    path = model_file(source)

    def beside_the_model(name: str) -> str:
        is_interpolated = name.startswith("$")
        return name if is_interpolated else str(path.parent / Path(name).expanduser())

    try:
        tree = parse_yaml(read_text(path))
        if not isinstance(tree, Mapping):
            raise InputError("holds no keys. Start from a shipped case: gpugeo init NAME.")
        draft = build(Model, {"name": path.stem.replace("$", ""), **tree}, draft=True)
        return with_whole_paths(compose(to_tree(map_paths(draft, beside_the_model)), overrides))
    except InputError as error:
        error.source = error.source or describe_source(path)
        raise


def with_whole_paths(model: Model) -> Model:
    """Return the model with absolute paths, so that it means the same from any folder."""
    return map_paths(model, lambda name: os.path.abspath(os.path.expanduser(name)))


def describe_source(path: Path) -> str:
    return f"case {path.stem}" if path.parent == resource_folder("configs") / "case" else str(path)


def compose(tree: Mapping[str, Any], overrides: Sequence[str]) -> Model:
    """Defaults, then `tree`, then groups such as `solver=direct`, then single keys."""
    parsed = [parse_override(text) for text in overrides]
    groups = {key: value for key, value in parsed if key in GROUPS and isinstance(value, str)}
    tree = _composed(_written_out(tree), groups)
    for key, value in parsed:
        if not (key in GROUPS and isinstance(value, str)):
            apply_override(tree, key, value)
            tree = _written_out(tree)
    referenced = _check_references(tree)
    model = _checked_naming_params(tree)
    for _, value, declaration in leaves(model):
        referenced |= variables_of(value) if declaration.variables else set()
    for key, _ in parsed:
        if key.startswith("params.") and key.split(".")[1] not in referenced:
            raise InputError(
                "nothing in this model reads it, so changing it would do nothing. Override the "
                "key itself, or refer to it as ${" + key + "}.",
                key,
            )
    return model


def _written_out(tree: Mapping[str, Any]) -> dict[str, Any]:
    """With defaults and short forms in full, so that an override changes one key and no more."""
    return dict(to_tree(build(Model, tree, draft=True)))


def _composed(tree: dict[str, Any], groups: Mapping[str, str]) -> dict[str, Any]:
    """The model, under the chosen file of each group."""
    for group, name in groups.items():
        if name not in choices(group):
            raise InputError(f"'{name}' is not a choice. {suggestion(name, choices(group))}", group)
    _check_references(tree)
    # A device's file sets only the key of its name, which is not worth loading Hydra for.
    chosen = tuple(f"{group}={name}" for group, name in groups.items() if group != "device")
    if "device" in groups:
        tree["device"] = groups["device"]
    for key, value in _presets(chosen).items() if chosen else ():
        apply_override(tree, key, value)
    return tree


@cache
def _presets(chosen: tuple[str, ...]) -> Any:
    """`configs/config.yaml` with these groups. Composing takes longer than a small run."""
    from hydra import compose as compose_config
    from hydra import initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    # The caller may be a Hydra application itself.
    outer, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_dir(str(resource_folder("configs")), version_base="1.3"):
            return OmegaConf.to_container(compose_config("config", list(chosen)))
    finally:
        GlobalHydra.instance().hydra = outer


def _check_references(tree: Mapping[str, Any]) -> set[str]:
    """The params that `${...}` names. Resolvers could read the environment, so none is allowed."""
    params = tree["params"] if isinstance(tree["params"], Mapping) else {}
    referenced: set[str] = set()
    for path, value, _ in leaves(tree):
        if not isinstance(value, str) or "${" not in value:
            continue
        if "${" in _REFERENCE.sub("", value) or path.startswith("params"):
            raise InputError(
                "only ${params.NAME} can be interpolated, and not within params.", path
            )
        names = _REFERENCE.findall(value)
        for name in names:
            if name not in params:
                raise InputError(f"params has no '{name}'. {suggestion(name, params)}", path)
        if sum(len(str(params[name])) for name in names) > _LONGEST_VALUE:
            raise InputError(f"grows past {_LONGEST_VALUE} characters. Shorten it.", path)
        referenced.update(names)
    return referenced


def _checked_naming_params(tree: dict[str, Any]) -> Model:
    """A bad value that came from a param is reported under the param, which the user set."""
    try:
        return checked(_resolved(tree))
    except InputError as error:
        written = next((value for path, value, _ in leaves(tree) if path == error.key), None)
        if match := isinstance(written, str) and _REFERENCE.fullmatch(written):
            error.key = f"params.{match[1]} (as {error.key})"
        raise


def _resolved(tree: dict[str, Any]) -> Any:
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        config = OmegaConf.create(tree, flags={"allow_objects": True})
        return OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(
            f"{str(error).splitlines()[0]}. Correct it.", error.full_key or ""
        ) from None
