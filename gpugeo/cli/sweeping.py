"""`gpugeo run -m`: every combination of the swept values, through one of Hydra's launchers."""

import importlib.util
import math
import os
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from gpugeo.cli.arguments import split_words
from gpugeo.cli.collect import draw_default
from gpugeo.cli.ensemble import ENSEMBLE, ensemble_size, launch_ensembles
from gpugeo.cli.job import launch_job, write_refusal
from gpugeo.cli.messages import printable
from gpugeo.config.loading import choices
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.overrides import MOST_JOBS, parse_override, sweep_choices
from gpugeo.device.host import usable_cores
from gpugeo.device.selection import visible_gpus
from gpugeo.errors import GpugeoError, InputError, suggestion
from gpugeo.importers.detect import load
from gpugeo.launch import launched_as
from gpugeo.resources import resource_folder
from gpugeo.store.sweep import Job, SweepFolder, job_name

LAUNCHERS = {
    "basic": "hydra",
    "ensemble": "greenlet",
    "joblib": "joblib",
    "submitit_local": "submitit",
    "submitit_slurm": "submitit",
}


def _written_out(words: Sequence[str]) -> list[str]:
    """With a shipped sweep's words in place of its name, and each key's last word alone."""
    listed: list[str] = []
    for word in words:
        name = word.removeprefix("sweep=")
        if name != word and name not in choices("sweep"):
            raise InputError(
                f"there is no sweep '{name}'. {suggestion(name, choices('sweep'))}", "sweep"
            )
        listed += (
            [word]
            if name == word
            else parse_yaml(read_text(resource_folder("configs") / "sweep" / f"{name}.yaml"))
        )
    keys = [word.partition("=")[0] for word in listed]
    return [word for k, word in enumerate(listed) if keys[k] not in keys[k + 1 :]]


def plan(words: Sequence[str]) -> list[Job]:
    options = [list(dict.fromkeys(sweep_choices(word))) for word in words]
    if math.prod(map(len, options)) > MOST_JOBS:
        raise InputError(f"this sweep has more than {MOST_JOBS} jobs. Sweep fewer values.")
    jobs = []
    for chosen in product(*options):
        pairs = (
            word.lstrip("+").split("=", 1)
            for word, given in zip(chosen, words, strict=True)
            if word != given
        )
        swept, (source, overrides) = dict(pairs), split_words(chosen)
        jobs.append(Job(job_name(swept), swept, str(source.resolve()), overrides))
    return jobs


def _launcher_words(words: Sequence[str]) -> tuple[list[str], int]:
    """Hydra's own overrides, checked; and how many jobs will share this machine."""
    given = dict(word.lstrip("+").partition("=")[::2] for word in words)
    name = given.get("hydra/launcher", "basic")
    if name not in LAUNCHERS:
        raise InputError(
            f"there is no launcher '{name}'. {suggestion(name, LAUNCHERS)}", "hydra/launcher"
        )
    if importlib.util.find_spec(LAUNCHERS[name]) is None:
        raise InputError(
            'it needs the extra gpugeo[sweeps]: pip install ".[sweeps]".', "hydra/launcher"
        )
    for key in given.keys() - {"hydra/launcher"}:
        if not key.startswith("hydra.launcher.") or "_target_" in key:
            raise InputError(
                "of Hydra's settings only the launcher's are used. The folder is output.dir.", key
            )
    if name == "ensemble":
        return [ENSEMBLE], ensemble_size(given)
    if name != "joblib":
        return list(words), usable_cores() if name == "submitit_local" else 1
    count = given.get("hydra.launcher.n_jobs", "")
    together = (
        int(count) if count.isdecimal() and int(count) else len(visible_gpus()) or usable_cores()
    )
    return [*words, f"hydra.launcher.n_jobs={together}"], together


def _launch(folder: SweepFolder, jobs: Sequence[Job], launcher: list[str], together: int) -> None:
    import hydra
    from hydra.core.config_store import ConfigStore

    numbers = {job.name: number for number, job in enumerate(folder.jobs())}
    os.environ["GPUGEO_JOBS_TOGETHER"] = str(min(together, len(jobs)))
    where = str(folder.path.resolve()).replace("${", "\\${")
    settings: dict[str, Any] = {
        "sweep": {"dir": f"{where}/.launcher"},
        "output_subdir": None,
        "job": {"chdir": False},
    }
    ConfigStore.instance().store(
        name="gpugeo_job", node={"folder": where, "job": 0, "hydra": settings}
    )
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
    words, sys.argv = (
        sys.argv,
        ["gpugeo", "-m", *launcher, *quiet, "job=" + ",".join(str(numbers[j.name]) for j in jobs)],
    )
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(config_path=None, config_name="gpugeo_job", version_base="1.3")(launch_job)()
    except hydra.errors.HydraException as error:
        raise InputError(
            f"{str(error).splitlines()[0]}. Check the launcher's settings.", "hydra"
        ) from error
    except Exception as error:  # A launcher fails in its own ways; the jobs' folders tell the rest.
        print(f"The launcher stopped: {printable(error)}", file=sys.stderr)
    finally:
        sys.argv = words
        del os.environ["GPUGEO_JOBS_TOGETHER"]


def sweep(words: Sequence[str]) -> int:
    if launched_as()[1] > 1:
        raise InputError(
            "a sweep starts its own jobs. Run it without mpirun, and pick a hydra/launcher.", "-m"
        )
    words = _written_out(words)
    launcher, together = _launcher_words(
        [w for w in words if w.lstrip("+").startswith(("hydra.", "hydra/"))]
    )
    places = [word for word in words if word.startswith("output.dir=")]
    jobs = plan(
        [w for w in words if w not in places and not w.lstrip("+").startswith(("hydra.", "hydra/"))]
    )
    models, refusals = {}, {}
    for job in jobs:
        try:
            models[job.name] = load(Path(job.source), job.overrides)
        except GpugeoError as error:
            refusals[job.name] = error
    if not models:
        raise next(iter(refusals.values()))
    first = next(iter(models.values()))
    place = str(parse_override(places[0])[1]) if places else first.output.dir
    folder = SweepFolder(place or Path("runs", f"{job_name({'': first.name}).lstrip('=')}_sweep"))
    if folder.config.exists():
        raise InputError(f"{folder.path} holds a single run. Choose another folder.", "output.dir")
    folder.create()
    with folder.locked():
        folder.enlist(jobs)
        print(f"{len(jobs)} jobs in {printable(folder.path)}", flush=True)
        for name, refusal in refusals.items():
            write_refusal(folder.path / name, refusal)
        usable = [job for job in jobs if job.name in models]
        if launcher == [ENSEMBLE]:
            launch_ensembles(folder, [(job, models[job.name]) for job in usable], together)
        else:
            _launch(folder, usable, launcher, together)
        return _conclude(folder, jobs)


def _conclude(folder: SweepFolder, jobs: Sequence[Job]) -> int:
    unfinished = 0
    for job in jobs:
        summary, refusal = folder.summary_of(job), folder.path / job.name / "refused.txt"
        if summary["status"] != "finished" or refusal.exists():
            unfinished += 1
            why = (
                refusal.read_text(encoding="utf-8")
                if refusal.exists()
                else summary.get("error", summary["status"])
            )
            print(printable(f"{job.name}: {why}"), file=sys.stderr)
    draw_default(folder)
    print(
        f"{len(jobs) - unfinished} of {len(jobs)} jobs finished. gpugeo collect "
        f"{printable(folder.path)} prints them."
    )
    return 1 if unfinished else 0
