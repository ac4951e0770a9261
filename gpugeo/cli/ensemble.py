"""The launcher that runs a sweep's jobs in this process, as ensembles, each with its own log."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO

from gpugeo.cli.job import prepare_job, print_status, run_job
from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.simulation.ensemble import MAX_MEMBERS, run_in_batches
from gpugeo.store.sweep import Job, SweepFolder

_MEMBER_LOG: ContextVar[TextIO] = ContextVar("log")
"""The log of the running member. Members are greenlets, and each has a context of its own."""


class _MemberStream:
    """A stream that writes to the running member's log, or to `stream` outside any member."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(_MEMBER_LOG.get(self._stream), name)


def ensemble_size(settings: Mapping[str, str]) -> int:
    """Return the largest number of members in a batch, from the launcher's settings."""
    key = "hydra.launcher.n_jobs"
    unknown_keys = settings.keys() - {"hydra/launcher", key}
    if unknown_keys:
        raise InputError(
            f"an ensemble has no such setting. Its only one is {key}.", min(unknown_keys)
        )
    count = settings.get(key, str(MAX_MEMBERS))
    if not count.isdecimal() or int(count) == 0:
        raise InputError(f"got '{count}'. Give the most members of a batch, such as 16.", key)
    return int(count)


def launch_ensembles(
    sweep: SweepFolder, planned: Sequence[tuple[Job, Model]], max_members: int
) -> None:
    """Run the jobs that have not finished, in batches of up to `max_members`."""
    pending = [(job, model) for job, model in planned if prepare_job(sweep, job)]

    def run_member(number: int, device: Device) -> None:
        job, _ = pending[number]
        with (sweep.path / job.name / "log.txt").open("a", encoding="utf-8") as log:
            token = _MEMBER_LOG.set(log)
            run_job(sweep, job, device)
            _MEMBER_LOG.reset(token)
        print_status(sweep, job)

    with redirect_stdout(_MemberStream(sys.stdout)), redirect_stderr(_MemberStream(sys.stderr)):
        run_in_batches([model for _, model in pending], run_member, max_members)
