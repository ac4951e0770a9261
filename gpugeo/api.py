"""The functions that run and resume a model, for Python scripts and for the commands."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpugeo.config.checks.model import check_model
from gpugeo.config.loading import load, with_absolute_paths
from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.device import Device
from gpugeo.errors import GpugeoError, InputError, Interrupted
from gpugeo.launch import launched_as
from gpugeo.simulation.binding import binding, check_binding
from gpugeo.simulation.driver import Observer, resume_run, start
from gpugeo.store.folder import RunFolder
from gpugeo.store.result import Result
from gpugeo.viz.final import draw_final_state

MAX_PARALLEL_PICTURE_DOFS = 2e6
"""A run on several ranks draws its final picture only if it has fewer unknowns than this.

The picture reads whole fields, which may not fit in the memory of one rank.
"""


def run(
    model: Model | Mapping[str, Any],
    *,
    observer: Observer | None = None,
    shared: Device | None = None,
) -> Result:
    """Run a model to its end. Raises InputError before any work, or SolveError on the way.

    `observer` is told of the run's progress. Without one, the run's warnings are issued as Python
    warnings. `shared` is the ensemble's device, if the run is a member of one.
    """
    model = with_absolute_paths(check_model(model))
    if model.output.resume:
        folder = RunFolder.latest(model.name, model.output.dir)
        if folder:
            return resume(folder.path, model=model, observer=observer, shared=shared)
    result = start(model, observer or Observer(), shared)
    _finish_run(model, result, issue_warnings=observer is None)
    return result


def run_ensemble(models: Iterable[Model | Mapping[str, Any]]) -> list[Result | GpugeoError]:
    """Run models that share a mesh together, and return the result or the error of each.

    The members' kernel launches are batched, so that small models can fill a GPU.
    A model with a wrong key raises InputError before any of them runs.
    """
    from gpugeo.simulation.ensemble import run_in_batches

    members = [check_model(model) for model in models]
    outcomes: dict[int, Result | GpugeoError] = {}

    def run_member(number: int, device: Device) -> None:
        # An interrupted member has written its checkpoint, and the ensemble raises for all.
        with suppress(Interrupted):
            try:
                outcomes[number] = run(members[number], shared=device)
            except GpugeoError as error:
                outcomes[number] = error

    run_in_batches(members, run_member)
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
    model = (
        with_absolute_paths(check_model(model))
        if model
        else _load_stored_model(run_folder, overrides)
    )
    result = resume_run(model, run_folder, observer or Observer(), shared)
    _finish_run(model, result, issue_warnings=observer is None)
    return result


def _load_stored_model(folder: RunFolder, overrides: Sequence[str]) -> Model:
    """Return the folder's model with `overrides`, refusing any that invalidate its checkpoint."""
    stored = load(folder.config)
    for override in overrides:
        key = override.lstrip("+~").partition("=")[0]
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


def _finish_run(model: Model, result: Result, issue_warnings: bool) -> None:
    """Issue a finished run's warnings if asked to, and draw its final picture."""
    if issue_warnings:
        for warning in result.summary.get("warnings", ()):
            # The warning points at the caller of `run` or `resume`.
            warnings.warn(warning, stacklevel=3)
    rank, ranks = launched_as()
    if not model.output.picture or rank != 0:
        return
    if ranks == 1 or result.summary["dofs"] < MAX_PARALLEL_PICTURE_DOFS:
        draw_final_state(result.folder, model)
