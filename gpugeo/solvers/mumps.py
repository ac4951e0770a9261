"""MUMPS, on a symmetric matrix whose entries are spread over the ranks."""

import importlib
import importlib.util
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from gpugeo.device.communicator import Communicator
from gpugeo.device.mpi import mpi
from gpugeo.errors import InputError, SolveError

INSTALL = 'Debian\'s libmumps-dev, libopenmpi-dev and openmpi-bin, then pip install ".[mumps]"'
ANALYSE, FACTOR, SOLVE = 1, 2, 3
SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""MUMPS's codes that more workspace cures"""
WORKSPACE_PERCENT, MOST_RETRIES = 30, 8
_MEANINGS = {
    **dict.fromkeys(
        (-5, -7, -13, -19),
        "ran out of memory. Use fewer cells, more ranks, or solver.method=multigrid",
    ),
    **dict.fromkeys(
        (-6, -10, -40), "found the matrix singular. Bound the viscosity, and check the walls"
    ),
    **dict.fromkeys(
        SHORT_OF_WORKSPACE, "stayed short of workspace. Use more ranks, or solver.method=multigrid"
    ),
    **dict.fromkeys(
        (-2, -16, -51), "cannot number a matrix this large. Use solver.method=multigrid"
    ),
}
_RETIRED: dict[int, list[Any]] = {}
"""By number of ranks, the contexts that wait to be freed"""


def has_mumps() -> bool:
    return all(importlib.util.find_spec(name) for name in ("mumps", "mpi4py"))


def require_mumps() -> Any:
    try:
        return importlib.import_module("mumps")
    except ImportError as error:
        raise InputError(f"MUMPS needs {INSTALL}. ({error})", "solver.method") from None


class Mumps:
    """`rows` and `columns` are this rank's entries, which may repeat. The analysis is made once."""

    def __init__(
        self, comm: Communicator, size: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        self._kept = rows <= columns
        # The binding's finaliser complains of contexts that live until the process ends.
        quiet = type("Context", (require_mumps().DMumpsContext,), {"__del__": lambda _: None})
        self._context = context = quiet(sym=2, comm=getattr(comm, "comm", mpi().COMM_SELF))
        context.set_silent()
        # Distributed entries; AMF ordering, which Debian's build does best with; workspace.
        for control, value in ((18, 3), (7, 2), (14, WORKSPACE_PERCENT)):
            context.set_icntl(control, value)
        context.set_shape(size)
        context.set_distributed_assembled_rows_cols(
            *(index[self._kept].astype(np.int32) + 1 for index in (rows, columns))
        )
        self.analyses = self.retries = 0
        # Freeing is collective, so with several ranks it cannot be left to the garbage collector.
        retired = _RETIRED.setdefault(comm.size, [])
        weakref.finalize(self, retired.append, context).atexit = False
        for _ in range(min(comm.gather(len(retired)))):
            retired.pop(0).destroy()

    def _run(self, job: int) -> None:
        context = self._context
        for _ in range(MOST_RETRIES):
            # The binding raises on any code, with nothing that INFOG does not hold.
            with suppress(RuntimeError):
                context.run(job)
            if (code := context.get_infog(1)) >= 0:
                return
            if code not in SHORT_OF_WORKSPACE:
                break
            self.retries += 1
            context.set_icntl(14, 2 * max(context.get_icntl(14), 10))
        meaning = _MEANINGS.get(code, "failed. Try solver.method=direct or multigrid")
        raise SolveError(f"MUMPS {meaning}. Its codes were {code} and {context.get_infog(2)}.")

    def factor(self, values: np.ndarray) -> None:
        self._context.set_distributed_assembled_values(values[self._kept])
        if not self.analyses:
            self._run(ANALYSE)
            self.analyses += 1
        self._run(FACTOR)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """The whole load and solution are on rank 0."""
        if self._context.myid == 0:
            self._context.set_rhs(load := load.copy())
        self._run(SOLVE)
        return load
