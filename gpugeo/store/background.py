"""A thread that writes output while the next time step runs."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

MAX_PENDING_JOBS = 2
"""The most jobs that may be unfinished at once, which bounds the memory that their arrays take."""


class BackgroundWriter:
    """Runs jobs in order on one thread, and drops those that are queued behind a failed one.

    A checkpoint therefore never refers to a snapshot that was not written. With `inline`, each job
    runs at once on the caller's thread: jobs that send MPI messages must keep their turn among the
    solver's messages.
    """

    def __init__(self, inline: bool = False) -> None:
        self._inline = inline
        self._executor = ThreadPoolExecutor(max_workers=1, thread_name_prefix="gpugeo-output")
        self._pending: list[Future[None]] = []

    def submit(self, job: Callable[[], None]) -> None:
        """Queue a job, waiting only if the queue is full. Raise the error of any that failed."""
        if self._inline:
            job()
            return
        self.check()
        if len(self._pending) >= MAX_PENDING_JOBS:
            self._pending.pop(0).result()
        previous = self._pending[-1] if self._pending else None

        def run_unless_previous_failed() -> None:
            if previous is not None:
                previous.result()
            job()

        self._pending.append(self._executor.submit(run_unless_previous_failed))

    def check(self) -> None:
        """Raise the error of a job that has failed, without waiting for any."""
        while self._pending and self._pending[0].done():
            self._pending.pop(0).result()

    def wait(self) -> None:
        """Wait for all jobs, and raise the error of the first that fails."""
        while self._pending:
            self._pending.pop(0).result()

    def close(self) -> None:
        """Let the queued jobs finish and end the thread, without raising their errors."""
        self._executor.shutdown()
