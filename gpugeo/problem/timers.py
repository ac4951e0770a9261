"""The timers of a run, and the versions of the software that it reports with their times."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy

from gpugeo.version import __version__

VERSIONS = {
    "gpugeo": __version__,
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


class Timers:
    """The wall-clock seconds that the host has spent on each kind of work.

    They do not wait for a GPU, which would slow the run. So a kernel's time may be counted in
    the later work that first needs its result.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def timed(self, work: str) -> Iterator[None]:
        """Add the duration of the block to `seconds[work]`, unless the block raises."""
        start = time.perf_counter()
        yield
        self.seconds[work] = self.seconds.get(work, 0.0) + time.perf_counter() - start
