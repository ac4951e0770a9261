"""Running and resuming, from Python and for the commands."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpugeo.config.checks.model import checked
from gpugeo.config.loading import load, with_whole_paths
from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.device import Device
from gpugeo.errors import GpugeoError, InputError, Interrupted
from gpugeo.launch import launched_as
from gpugeo.simulation.binding import binding, check_binding
from gpugeo.simulation.driver import Observer, carry_on, start
from gpugeo.store.folder import RunFolder
from gpugeo.store.result import Result
from gpugeo.viz.final import draw_state


def run(
    model: Model | Mapping[str, Any],
    *,
    observer: Observer | None = None,
    shared: Device | None = None,
) -> Result:
    """Run a model to its end. Raises InputError before any work, or SolveError on the way.

    `shared` is the device of an ensemble, for its members.
    """
    model = with_whole_paths(checked(model))
    if model.output.resume and (folder := RunFolder.latest(model.name, model.output.dir)):
        return resume(folder.path, model=model, observer=observer, shared=shared)
    return _presented(model, start(model, observer or Observer(), shared), warn=observer is None)


def run_ensemble(models: Iterable[Model | Mapping[str, Any]]) -> list[Result | GpugeoError]:
    """Run models that share a mesh through the same launches; each gives its result or its error.

    A model with a wrong key raises InputError before any of them runs.
    """
    from gpugeo.simulation.ensemble import run_together

    members = [checked(model) for model in models]
    outcomes: dict[int, Result | GpugeoError] = {}

    def member(number: int, device: Device) -> None:
        # An interrupted member has written its checkpoint, and the ensemble raises for all.
        with suppress(Interrupted):
            try:
                outcomes[number] = run(members[number], shared=device)
            except GpugeoError as error:
                outcomes[number] = error

    run_together(members, member)
    return [outcomes[number] for number in range(len(members))]


def resume(
    folder: str | Path,
    overrides: Sequence[str] = (),
    *,
    model: Model | None = None,
    observer: Observer | None = None,
    shared: Device | None = None,
) -> Result:
    """Continue a run from its last checkpoint, with overrides such as `time.end=2`.

    A model that holds Python functions cannot be read from the folder: pass it as `model`.
    """
    run_folder = RunFolder.existing(folder)
    if model is not None and overrides:
        raise InputError("give either overrides or a model. Change the model itself.", "overrides")
    model = with_whole_paths(checked(model)) if model else _stored_model(run_folder, overrides)
    result = carry_on(model, run_folder, observer or Observer(), shared)
    return _presented(model, result, warn=observer is None)


def _stored_model(folder: RunFolder, overrides: Sequence[str]) -> Model:
    stored = load(folder.config)
    for key in (text.lstrip("+~").partition("=")[0] for text in overrides):
        if key.startswith("params."):
            sections = ", ".join(PHYSICAL_SECTIONS)
            raise InputError(
                f"a checkpoint cannot honour a change to {sections}. Start a new run.", key
            )
    model = load(folder.config, overrides) if overrides else stored
    check_binding(binding(stored), model)
    if model.output.dir and Path(model.output.dir).resolve() != folder.path.resolve():
        raise InputError(
            "a run resumes in its own folder. Copy that, and resume the copy.", "output.dir"
        )
    return model


def _presented(model: Model, result: Result, warn: bool) -> Result:
    for warning in result.summary.get("warnings", ()) if warn else ():
        warnings.warn(warning, stacklevel=3)
    rank, ranks = launched_as()
    # The picture reads whole fields, which a run that needs several ranks may not fit on one.
    if model.output.picture and rank == 0 and (ranks == 1 or result.summary["dofs"] < 2e6):
        draw_state(result.folder, model)
    return result
