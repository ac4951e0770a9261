"""Process-wide settings for the commands.

The Python API does not make them, since it shares its process with the user's own code.
"""

import atexit
import gc
import os
import sys
from importlib import import_module
from types import ModuleType

from gpugeo.host_heap import keep_freed_pages
from gpugeo.launch import require_gpu_driver

GC_THRESHOLD = 50_000
"""The net number of new objects between two garbage collections.

Collections while modules load, and at exit, find nothing and take a tenth of a small run.
"""


class _DriverCheck:
    """An import hook that refuses to import CuPy on a machine without a GPU driver.

    zarr imports CuPy wherever it is installed, which takes a second.
    """

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "cupy":
            require_gpu_driver()


def prepare_process() -> None:
    """Tune garbage collection, the heap, BLAS and imports. Call this before NumPy is imported."""
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # The collection at exit skips frozen objects.
    keep_freed_pages()
    # A run holds BLAS to one thread, and the others would only spin while modules load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _DriverCheck)


def import_without_collection(name: str) -> ModuleType:
    """Import a command's module, and spare the garbage collector all that comes with it."""
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
