"""The running of one job of a sweep. Usage: python -m gpugeo.cli.job FOLDER NUMBER

Outside an ensemble each job has a process of its own, so that a crash leaves the others running.
"""

import fcntl
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from gpugeo.cli.messages import printable, report
from gpugeo.cli.process import prepare_process
from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.device.host import usable_cores
from gpugeo.device.selection import visible_gpus
from gpugeo.errors import GpugeoError, InputError
from gpugeo.importers.detect import load
from gpugeo.simulation.binding import binding, check_binding
from gpugeo.store.atomic import replace_text
from gpugeo.store.folder import RunFolder
from gpugeo.store.sweep import Job, SweepFolder

CONCURRENT_JOBS_VARIABLE = "GPUGEO_JOBS_TOGETHER"
"""The environment variable that tells a job how many jobs share the machine's cores."""

REFUSAL_FILE = "refused.txt"
"""The file, in a job's folder, that says why the job could not start."""


def write_refusal(path: Path, error: Exception) -> None:
    """Record why the job in the folder `path` could not start.

    A job that never ran is marked as failed. One that holds earlier results keeps its summary.
    """
    folder = RunFolder(path)
    folder.create()
    replace_text(path / REFUSAL_FILE, str(error))
    if not folder.config.exists():
        folder.write_summary({"status": "failed", "error": str(error)})


@contextmanager
def _least_busy_gpu(folder: Path) -> Iterator[dict[str, str]]:
    """Reserve the GPU with the fewest jobs, and yield the environment that confines a job to it.

    Slots 0, 1, 2 ... go round the GPUs in turn. A job takes the first slot whose file it can
    lock, and holds the lock until it ends.
    """
    gpus = visible_gpus()
    if len(gpus) <= 1:
        yield {}
        return
    for slot in count():
        lock_path = folder / ".launcher" / f"gpu-{os.uname().nodename}-{slot}"
        with lock_path.open("w") as lock_file:
            try:
                fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield {"CUDA_VISIBLE_DEVICES": gpus[slot % len(gpus)]}
            return


def _load_job_model(job: Job, folder: RunFolder) -> Model:
    """Return the job's model, set to write into `folder` and to use its share of the cores."""
    model = load(Path(job.source), job.overrides)
    threads = model.threads
    if not threads:
        concurrent_jobs = int(os.environ.get(CONCURRENT_JOBS_VARIABLE, 1))
        threads = max(usable_cores() // concurrent_jobs, 1)
    return replace(model, threads=threads, output=replace(model.output, dir=str(folder.path)))


def _is_done(sweep: SweepFolder, job: Job) -> bool:
    """Return whether the job has finished, and with the settings that this sweep asks for."""
    folder = RunFolder(sweep.path / job.name)
    if sweep.summary_of(job)["status"] != "finished":
        return False
    with suppress(GpugeoError):
        requested = _load_job_model(job, folder)
        stored = load(folder.config)
        # The folder, the threads and the device may differ without making it another job.
        output = replace(requested.output, dir=None)
        comparable = replace(requested, threads=stored.threads, device=stored.device, output=output)
        # This lets a default of the composition differ, if an earlier release had another.
        check_binding(binding(stored), requested)
        return replace(comparable, composition=stored.composition) == stored
    return False


def prepare_job(sweep: SweepFolder, job: Job) -> bool:
    """Make the job's folder ready, and return whether the job still has to run."""
    job_path = sweep.path / job.name
    job_path.mkdir(exist_ok=True)
    (job_path / REFUSAL_FILE).unlink(missing_ok=True)
    if _is_done(sweep, job):
        print(printable(f"{job.name}: finished earlier"), flush=True)
        return False
    return True


def print_status(sweep: SweepFolder, job: Job) -> None:
    print(printable(f"{job.name}: {sweep.summary_of(job)['status']}"), flush=True)


def launch_job(config: Any) -> None:
    """Run one job in a child process, and wait for it. Hydra's launchers call this function.

    `config.folder` is the sweep's folder, and `config.job` is the job's number in it.
    """
    sweep = SweepFolder(config.folder)
    job = sweep.jobs()[config.job]
    if not prepare_job(sweep, job):
        return
    command = [sys.executable, "-m", "gpugeo.cli.job", str(sweep.path), str(config.job)]
    with (
        _least_busy_gpu(sweep.path) as gpu_environment,
        (sweep.path / job.name / "log.txt").open("ab") as log,
    ):
        process = subprocess.Popen(
            command, stdout=log, stderr=log, env=os.environ | gpu_environment
        )
        try:
            process.wait()
        finally:
            process.terminate()
            process.wait()
    print_status(sweep, job)


def run_job(sweep: SweepFolder, job: Job, shared: Device | None = None) -> int:
    """Start or resume one job in this process, and return its exit status.

    `shared` is the ensemble's device, if the job is a member of one.
    """
    from gpugeo import api
    from gpugeo.cli.display import LogLines, print_result

    folder = RunFolder(sweep.path / job.name)
    try:
        model = _load_job_model(job, folder)
        if folder.config.exists() and not model.output.overwrite:
            result = api.resume(folder.path, model=model, observer=LogLines(), shared=shared)
        else:
            if not folder.config.exists():
                # A summary without a model is what an earlier refusal left behind.
                folder.summary.unlink(missing_ok=True)
            result = api.run(model, observer=LogLines(), shared=shared)
        print_result(result)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        if isinstance(error, InputError) or not folder.summary.exists():
            write_refusal(folder.path, error)
        return report(error)
    return 0


def main(path: str, number: str) -> int:
    """Run job `number` of the sweep in the folder `path`, as the child of `launch_job`."""
    prepare_process()
    sweep = SweepFolder(path)
    return run_job(sweep, sweep.jobs()[int(number)])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
