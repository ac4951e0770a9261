"""What the commands ask before they import NumPy: their rank, and whether a GPU can be used."""

import ctypes
import os
import sys
from importlib.machinery import PathFinder

_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of ranks, as mpirun or srun tell them."""
    for rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def require_gpu_driver() -> None:
    """Refuse, in place of CuPy's slow import, where it is installed but could find no GPU."""
    if "cupy" not in sys.modules and PathFinder.find_spec("cupy"):
        try:
            ctypes.CDLL("libcuda.so.1")
        except OSError:
            raise ImportError("no NVIDIA driver was found") from None
