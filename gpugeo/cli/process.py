"""Settings for a process that does nothing but one command. A library must not make them."""

import atexit
import gc
import os
import sys

from gpugeo.host_heap import keep_freed_pages
from gpugeo.launch import require_gpu_driver


class _DriverCheck:
    """An import hook. zarr loads CuPy wherever it is installed, which takes a second."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "cupy":
            require_gpu_driver()


def prepare_process() -> None:
    # Collections while modules load, and at exit, find nothing and take a tenth of a small run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    keep_freed_pages()
    # A run holds BLAS to one thread, and the others would only spin while modules load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _DriverCheck)
