"""Where a run's time goes, and what it runs on."""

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
    """Seconds on the host, by kind of work. Waiting for a GPU would slow it, so none is done."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def timed(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[work] = self.seconds.get(work, 0.0) + time.perf_counter() - start
