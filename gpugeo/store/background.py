"""Writing while the next step runs."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class BackgroundWriter:
    """Runs jobs in order on one thread. After one fails, the rest are dropped.

    So a checkpoint never vouches for a snapshot that was not written.
    """

    def __init__(self, inline: bool = False) -> None:
        """`inline` runs each job at once: jobs that pass messages must keep their turn."""
        self._inline = inline
        self._executor = ThreadPoolExecutor(max_workers=1, thread_name_prefix="gpugeo-output")
        self._jobs: list[Future[None]] = []

    def submit(self, job: Callable[[], None]) -> None:
        """Waits only if two jobs are outstanding, which bounds the memory that they hold."""
        if self._inline:
            return job()
        self.check()
        if len(self._jobs) >= 2:
            self._jobs.pop(0).result()
        before = self._jobs[-1] if self._jobs else None

        def in_turn() -> None:
            if before is not None:
                before.result()
            job()

        return self._jobs.append(self._executor.submit(in_turn))

    def check(self) -> None:
        """Raise the error of a job that has failed."""
        while self._jobs and self._jobs[0].done():
            self._jobs.pop(0).result()

    def wait(self) -> None:
        while self._jobs:
            self._jobs.pop(0).result()

    def close(self) -> None:
        self._executor.shutdown()
