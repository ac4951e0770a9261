"""The jobs of a sweep as ensembles, in this process, each with its own log."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO

from gpugeo.cli.job import announce, needs_running, run_job
from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.simulation.ensemble import MOST_MEMBERS, run_together
from gpugeo.store.sweep import Job, SweepFolder

ENSEMBLE = "hydra/launcher=ensemble"
_LOG: ContextVar[TextIO] = ContextVar("log")


class _MemberStream:
    """Stands for the log of whichever member has its turn, and else for `stream`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(_LOG.get(self._stream), name)


def ensemble_size(settings: Mapping[str, str]) -> int:
    """The most members of a batch, from the launcher's settings."""
    key = "hydra.launcher.n_jobs"
    for other in sorted(settings.keys() - {"hydra/launcher", key}):
        raise InputError(f"an ensemble has no such setting. Its only one is {key}.", other)
    count = settings.get(key, str(MOST_MEMBERS))
    if not (count.isdecimal() and int(count)):
        raise InputError(f"got '{count}'. Give the most members of a batch, such as 16.", key)
    return int(count)


def launch_ensembles(sweep: SweepFolder, planned: Sequence[tuple[Job, Model]], most: int) -> None:
    pending = [(job, model) for job, model in planned if needs_running(sweep, job)]

    def member(number: int, device: Device) -> None:
        job = pending[number][0]
        with (sweep.path / job.name / "log.txt").open("a", encoding="utf-8") as log:
            token = _LOG.set(log)
            run_job(sweep, job, device)
            _LOG.reset(token)
        announce(sweep, job)

    with redirect_stdout(_MemberStream(sys.stdout)), redirect_stderr(_MemberStream(sys.stderr)):
        run_together([model for _, model in pending], member, most)
