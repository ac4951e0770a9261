"""`gpugeo run -m`, which runs a job for every combination of the swept values."""

import math
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from gpugeo.cli.arguments import split_words
from gpugeo.cli.collect import draw_default
from gpugeo.cli.ensemble import launch_ensembles
from gpugeo.cli.job import REFUSAL_FILE, write_refusal
from gpugeo.cli.launchers import is_hydra_override, launch_with_hydra, parse_launcher
from gpugeo.cli.messages import printable
from gpugeo.config.loading import preset_names
from gpugeo.config.model import Model
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.overrides import MOST_JOBS, parse_override, sweep_choices
from gpugeo.errors import GpugeoError, InputError, suggestion
from gpugeo.importers.detect import load
from gpugeo.launch import launched_as
from gpugeo.resources import resource_folder
from gpugeo.store.sweep import Job, SweepFolder, job_name


def _read_shipped_sweep(name: str) -> list[str]:
    """Return the command-line words that the shipped sweep `name` stands for."""
    if name not in preset_names("sweep"):
        raise InputError(
            f"there is no sweep '{name}'. {suggestion(name, preset_names('sweep'))}", "sweep"
        )
    return parse_yaml(read_text(resource_folder("configs") / "sweep" / f"{name}.yaml"))


def _written_out(words: Sequence[str]) -> list[str]:
    """Return `words` with each `sweep=NAME` expanded, and only the last word for each key."""
    expanded: list[str] = []
    for word in words:
        if word.startswith("sweep="):
            expanded += _read_shipped_sweep(word.removeprefix("sweep="))
        else:
            expanded.append(word)
    keys = [word.partition("=")[0] for word in expanded]
    return [word for index, word in enumerate(expanded) if keys[index] not in keys[index + 1 :]]


def plan(words: Sequence[str]) -> list[Job]:
    """Return a job for each combination of the values that `words` sweep over."""
    # For example, "a=1,2" has the alternatives "a=1" and "a=2", and "b=3" has only itself.
    alternatives = [list(dict.fromkeys(sweep_choices(word))) for word in words]
    if math.prod(map(len, alternatives)) > MOST_JOBS:
        raise InputError(f"this sweep has more than {MOST_JOBS} jobs. Sweep fewer values.")
    jobs = []
    for combination in product(*alternatives):
        swept = {}
        for chosen, given in zip(combination, words, strict=True):
            if chosen != given:
                key, value = chosen.lstrip("+").split("=", 1)
                swept[key] = value
        source, overrides = split_words(combination)
        jobs.append(Job(job_name(swept), swept, str(source.resolve()), overrides))
    return jobs


def _load_models(jobs: Sequence[Job]) -> tuple[dict[str, Model], dict[str, GpugeoError]]:
    """Return the models of the valid jobs, and the errors of the others, both by job name.

    If no job is valid, the first error is raised.
    """
    models = {}
    errors = {}
    for job in jobs:
        try:
            models[job.name] = load(Path(job.source), job.overrides)
        except GpugeoError as error:
            errors[job.name] = error
    if not models:
        raise next(iter(errors.values()))
    return models, errors


def _choose_folder(folder_words: Sequence[str], model: Model) -> SweepFolder:
    """Return the sweep's folder: that of `output.dir=...`, the model's own, or runs/NAME_sweep."""
    path = str(parse_override(folder_words[0])[1]) if folder_words else model.output.dir
    # `job_name` makes text safe as a folder's name. With an empty key it returns "=NAME".
    safe_name = job_name({"": model.name}).lstrip("=")
    folder = SweepFolder(path or Path("runs", f"{safe_name}_sweep"))
    if folder.config.exists():
        raise InputError(f"{folder.path} holds a single run. Choose another folder.", "output.dir")
    return folder


def sweep(words: Sequence[str]) -> int:
    """Run the sweep that the command-line `words` describe, and return an exit status."""
    ranks = launched_as()[1]
    if ranks > 1:
        raise InputError(
            "a sweep starts its own jobs. Run it without mpirun, and pick a hydra/launcher.", "-m"
        )
    hydra_words = []
    folder_words = []
    model_words = []
    for word in _written_out(words):
        if is_hydra_override(word):
            hydra_words.append(word)
        elif word.startswith("output.dir="):
            folder_words.append(word)
        else:
            model_words.append(word)
    launcher = parse_launcher(hydra_words)
    jobs = plan(model_words)
    models, errors = _load_models(jobs)
    valid_jobs = [job for job in jobs if job.name in models]

    first_model = next(iter(models.values()))
    folder = _choose_folder(folder_words, first_model)
    folder.create()
    with folder.locked():
        folder.add_jobs(jobs)
        print(f"{len(jobs)} jobs in {printable(folder.path)}", flush=True)
        for name, error in errors.items():
            write_refusal(folder.path / name, error)
        if launcher.name == "ensemble":
            planned = [(job, models[job.name]) for job in valid_jobs]
            launch_ensembles(folder, planned, launcher.concurrent_jobs)
        else:
            launch_with_hydra(folder, valid_jobs, launcher)
        return _report_outcome(folder, jobs)


def _report_outcome(folder: SweepFolder, jobs: Sequence[Job]) -> int:
    """Say why any job did not finish, plot the others, and return the sweep's exit status."""
    unfinished = 0
    for job in jobs:
        summary = folder.summary_of(job)
        refusal = folder.path / job.name / REFUSAL_FILE
        if refusal.exists():
            reason = refusal.read_text(encoding="utf-8")
        elif summary["status"] != "finished":
            reason = summary.get("error", summary["status"])
        else:
            continue
        unfinished += 1
        print(printable(f"{job.name}: {reason}"), file=sys.stderr)
    draw_default(folder)
    print(
        f"{len(jobs) - unfinished} of {len(jobs)} jobs finished. gpugeo collect "
        f"{printable(folder.path)} prints them."
    )
    return 1 if unfinished else 0
