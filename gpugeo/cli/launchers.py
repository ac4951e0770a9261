"""The choice of a sweep's launcher, and the handing of its jobs to Hydra."""

import importlib.util
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.cli.ensemble import ensemble_size
from gpugeo.cli.job import CONCURRENT_JOBS_VARIABLE, launch_job
from gpugeo.cli.messages import printable
from gpugeo.device.host import usable_cores
from gpugeo.device.selection import visible_gpus
from gpugeo.errors import InputError, suggestion
from gpugeo.store.sweep import Job, SweepFolder

LAUNCHER_PACKAGES = {
    "basic": "hydra",
    "ensemble": "greenlet",
    "joblib": "joblib",
    "submitit_local": "submitit",
    "submitit_slurm": "submitit",
}
"""The package that each launcher needs. All launchers but `ensemble` are Hydra's."""


@dataclass(frozen=True)
class Launcher:
    """The way in which a sweep's jobs are started."""

    name: str
    overrides: list[str]
    """The command-line words that select and configure the launcher in Hydra."""
    concurrent_jobs: int
    """How many jobs share this machine at one time."""


def is_hydra_override(word: str) -> bool:
    """Return whether a command-line word configures Hydra, as opposed to the model."""
    return word.lstrip("+").startswith(("hydra.", "hydra/"))


def parse_launcher(words: Sequence[str]) -> Launcher:
    """Check the overrides that configure Hydra, and return the launcher that they describe."""
    settings = {}
    for word in words:
        key, _, value = word.lstrip("+").partition("=")
        settings[key] = value
    name = settings.get("hydra/launcher", "basic")
    if name not in LAUNCHER_PACKAGES:
        raise InputError(
            f"there is no launcher '{name}'. {suggestion(name, LAUNCHER_PACKAGES)}",
            "hydra/launcher",
        )
    if importlib.util.find_spec(LAUNCHER_PACKAGES[name]) is None:
        raise InputError(
            'it needs the extra gpugeo[sweeps]: pip install ".[sweeps]".', "hydra/launcher"
        )
    for key in settings.keys() - {"hydra/launcher"}:
        # Hydra would import and call whatever `_target_` names.
        if not key.startswith("hydra.launcher.") or "_target_" in key:
            raise InputError(
                "of Hydra's settings only the launcher's are used. The folder is output.dir.", key
            )

    overrides = list(words)
    if name == "ensemble":
        concurrent_jobs = ensemble_size(settings)
    elif name == "joblib":
        concurrent_jobs = _joblib_workers(settings.get("hydra.launcher.n_jobs", ""))
        overrides.append(f"hydra.launcher.n_jobs={concurrent_jobs}")
    elif name == "submitit_local":
        concurrent_jobs = usable_cores()
    else:
        concurrent_jobs = 1
    return Launcher(name, overrides, concurrent_jobs)


def _joblib_workers(requested: str) -> int:
    """Return the `requested` number if it is positive, or else one for each GPU or each core."""
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    return len(visible_gpus()) or usable_cores()


def launch_with_hydra(folder: SweepFolder, jobs: Sequence[Job], launcher: Launcher) -> None:
    """Run `jobs` through one of Hydra's launchers, and wait for them.

    Hydra never sees the models. It sweeps over the jobs' numbers in the folder, and calls
    `launch_job` with each.
    """
    import hydra
    from hydra.core.config_store import ConfigStore

    number_of = {job.name: number for number, job in enumerate(folder.jobs())}
    os.environ[CONCURRENT_JOBS_VARIABLE] = str(min(launcher.concurrent_jobs, len(jobs)))
    # Hydra would read "${" as the start of an interpolation.
    escaped_path = str(folder.path.resolve()).replace("${", "\\${")
    settings: dict[str, Any] = {
        "sweep": {"dir": f"{escaped_path}/.launcher"},
        "output_subdir": None,
        "job": {"chdir": False},
    }
    ConfigStore.instance().store(
        name="gpugeo_job", node={"folder": escaped_path, "job": 0, "hydra": settings}
    )
    no_logging = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
    job_numbers = ",".join(str(number_of[job.name]) for job in jobs)
    # `hydra.main` takes its overrides from `sys.argv`.
    original_argv = sys.argv
    sys.argv = ["gpugeo", "-m", *launcher.overrides, *no_logging, f"job={job_numbers}"]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and does not exit.
    try:
        hydra.main(config_path=None, config_name="gpugeo_job", version_base="1.3")(launch_job)()
    except hydra.errors.HydraException as error:
        raise InputError(
            f"{str(error).splitlines()[0]}. Check the launcher's settings.", "hydra"
        ) from error
    except Exception as error:  # A launcher fails in its own ways; the jobs' folders tell the rest.
        print(f"The launcher stopped: {printable(error)}", file=sys.stderr)
    finally:
        sys.argv = original_argv
        del os.environ[CONCURRENT_JOBS_VARIABLE]
