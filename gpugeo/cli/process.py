"""Settings for a process that does nothing but one command. A library must not make them."""

import atexit
import gc
import importlib
import os
import sys

from gpugeo.host_heap import keep_freed_pages


def prepare_process() -> None:
    # Collections while modules load, and at exit, find nothing and take a tenth of a small run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    keep_freed_pages()
    # A run holds BLAS to one thread, and the others would only spin while modules load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def import_zarr() -> None:
    """Without the second that it would spend on CuPy: chunks are always written from the host."""
    if "cupy" not in sys.modules:
        sys.modules["cupy"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("zarr")
        finally:
            del sys.modules["cupy"]
