"""What the commands ask before they import NumPy: their rank, and whether a GPU can be used."""

import ctypes
import os
import sys
from importlib.machinery import PathFinder

_RANK_AND_SIZE_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
"""The environment variables that Open MPI, launchers that use PMI, and Slurm set."""


def launched_as() -> tuple[int, int]:
    """Return this process's rank and the number of ranks, as mpirun or srun tell them."""
    for rank_variable, size_variable in _RANK_AND_SIZE_VARIABLES:
        size = os.environ.get(size_variable, "")
        if size.isdecimal():
            return int(os.environ.get(rank_variable, 0)), int(size)
    return 0, 1


def require_gpu_driver() -> None:
    """Raise an ImportError if CuPy is installed but NVIDIA's driver is not.

    That saves CuPy's slow import where it could find no GPU.
    """
    if "cupy" not in sys.modules and PathFinder.find_spec("cupy"):
        try:
            ctypes.CDLL("libcuda.so.1")
        except OSError:
            raise ImportError("no NVIDIA driver was found") from None
