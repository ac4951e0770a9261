"""One job of a sweep. Usage: python -m gpugeo.cli.job FOLDER NUMBER

Outside an ensemble each has a process of its own, so that whatever ends it leaves the others alone.
"""

import fcntl
import os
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
from gpugeo.store.atomic import replace_text
from gpugeo.store.folder import RunFolder
from gpugeo.store.sweep import Job, SweepFolder


def write_refusal(path: Path, error: Exception) -> None:
    """A job that never ran counts as failed; one that holds results keeps them."""
    folder = RunFolder(path)
    folder.create()
    replace_text(path / "refused.txt", str(error))
    if not folder.config.exists():
        folder.write_summary({"status": "failed", "error": str(error)})


@contextmanager
def _least_busy_gpu(folder: Path) -> Iterator[dict[str, str]]:
    """The environment that confines a job to one GPU. Locks count the jobs on each."""
    gpus = visible_gpus()
    for turn in count() if len(gpus) > 1 else ():
        with (folder / ".launcher" / f"gpu-{os.uname().nodename}-{turn}").open("w") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield {"CUDA_VISIBLE_DEVICES": gpus[turn % len(gpus)]}
            return
    yield {}


def _model_of(job: Job, folder: RunFolder) -> Model:
    model = load(Path(job.source), job.overrides)
    threads = model.threads or max(
        usable_cores() // int(os.environ.get("GPUGEO_JOBS_TOGETHER", 1)), 1
    )
    return replace(model, threads=threads, output=replace(model.output, dir=str(folder.path)))


def _is_done(sweep: SweepFolder, job: Job) -> bool:
    """Finished, and with the settings that are asked for now."""
    folder = RunFolder(sweep.path / job.name)
    if sweep.summary_of(job)["status"] != "finished":
        return False
    with suppress(GpugeoError):
        wanted, stored = _model_of(job, folder), load(folder.config)
        output = replace(wanted.output, dir=None)
        return (
            replace(wanted, threads=stored.threads, device=stored.device, output=output) == stored
        )
    return False


def needs_running(sweep: SweepFolder, job: Job) -> bool:
    """Also makes the job's folder ready."""
    (sweep.path / job.name).mkdir(exist_ok=True)
    (sweep.path / job.name / "refused.txt").unlink(missing_ok=True)
    if done := _is_done(sweep, job):
        print(printable(f"{job.name}: finished earlier"), flush=True)
    return not done


def announce(sweep: SweepFolder, job: Job) -> None:
    print(printable(f"{job.name}: {sweep.summary_of(job)['status']}"), flush=True)


def launch_job(config: Any) -> None:
    """What Hydra's launcher calls."""
    sweep = SweepFolder(config.folder)
    job = sweep.jobs()[config.job]
    if not needs_running(sweep, job):
        return
    command = [sys.executable, "-m", "gpugeo.cli.job", str(sweep.path), str(config.job)]
    with (
        _least_busy_gpu(sweep.path) as confined,
        (sweep.path / job.name / "log.txt").open("ab") as log,
    ):
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | confined)
        try:
            process.wait()
        finally:
            process.terminate()
            process.wait()
    announce(sweep, job)


def run_job(sweep: SweepFolder, job: Job, shared: Device | None = None) -> int:
    """Returns an exit status."""
    from gpugeo import api
    from gpugeo.cli.display import LogLines, print_result

    folder = RunFolder(sweep.path / job.name)
    try:
        model = _model_of(job, folder)
        if folder.config.exists() and not model.output.overwrite:
            print_result(api.resume(folder.path, model=model, observer=LogLines(), shared=shared))
        else:
            if not folder.config.exists():
                folder.summary.unlink(missing_ok=True)
            print_result(api.run(model, observer=LogLines(), shared=shared))
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if isinstance(error, InputError) or not folder.summary.exists():
            write_refusal(folder.path, error)
        return report(error)
    return 0


def main(path: str, number: str) -> int:
    prepare_process()
    sweep = SweepFolder(path)
    return run_job(sweep, sweep.jobs()[int(number)])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
