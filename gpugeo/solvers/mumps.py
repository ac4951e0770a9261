"""The sparse direct solver MUMPS, on a symmetric matrix whose entries are spread over the ranks."""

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

WORKSPACE_PERCENT = 30
"""The workspace that MUMPS first takes beyond its own estimate. Each retry doubles it."""
MIN_WORKSPACE_PERCENT = 10
"""A retry doubles at least this much."""
MAX_ATTEMPTS = 8
"""How often a job is tried before a shortage of workspace becomes an error."""

# MUMPS's own numbers: the values of JOB and SYM, then the indices and values of ICNTL.
_JOB_ANALYSE = 1
_JOB_FACTOR = 2
_JOB_SOLVE = 3
_GENERAL_SYMMETRIC = 2
_ICNTL_ORDERING = 7
_ICNTL_WORKSPACE = 14
_ICNTL_MATRIX_INPUT = 18
_DISTRIBUTED_ENTRIES = 3
_AMF_ORDERING = 2
"""Approximate minimum fill, the ordering that Debian's build does best with."""

_WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)
"""The error codes, in INFOG(1), that more workspace cures."""
_ERROR_MEANINGS = {
    **dict.fromkeys(
        (-5, -7, -13, -19),
        "ran out of memory. Use fewer cells, more ranks, or solver.method=multigrid",
    ),
    **dict.fromkeys(
        (-6, -10, -40), "found the matrix singular. Bound the viscosity, and check the walls"
    ),
    **dict.fromkeys(
        _WORKSPACE_ERRORS, "stayed short of workspace. Use more ranks, or solver.method=multigrid"
    ),
    **dict.fromkeys(
        (-2, -16, -51), "cannot number a matrix this large. Use solver.method=multigrid"
    ),
}
_UNUSED_CONTEXTS: dict[int, list[Any]] = {}
"""The MUMPS contexts that wait to be freed, by the number of ranks that share them."""


def has_mumps() -> bool:
    """Return whether the Python bindings of MUMPS and MPI are installed, without importing them."""
    return all(importlib.util.find_spec(name) for name in ("mumps", "mpi4py"))


def require_mumps() -> Any:
    """Return the `mumps` module, or raise an InputError that says how to install it."""
    try:
        return importlib.import_module("mumps")
    except ImportError as error:
        raise InputError(f"MUMPS needs {INSTALL}. ({error})", "solver.method") from None


class Mumps:
    """Factors symmetric matrices of one sparsity pattern, whose analysis is made only once."""

    def __init__(
        self, comm: Communicator, size: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        """`rows` and `columns` place this rank's entries. Entries at the same place are summed."""
        self._is_upper = rows <= columns
        # The binding's finaliser complains of contexts that live until the process ends.
        quiet_context = type(
            "Context", (require_mumps().DMumpsContext,), {"__del__": lambda _: None}
        )
        mpi_comm = getattr(comm, "comm", mpi().COMM_SELF)
        context = quiet_context(sym=_GENERAL_SYMMETRIC, comm=mpi_comm)
        context.set_silent()
        context.set_icntl(_ICNTL_MATRIX_INPUT, _DISTRIBUTED_ENTRIES)
        context.set_icntl(_ICNTL_ORDERING, _AMF_ORDERING)
        context.set_icntl(_ICNTL_WORKSPACE, WORKSPACE_PERCENT)
        context.set_shape(size)
        # MUMPS counts from 1.
        context.set_distributed_assembled_rows_cols(
            rows[self._is_upper].astype(np.int32) + 1,
            columns[self._is_upper].astype(np.int32) + 1,
        )
        self._context = context
        self.analyses = 0
        self.retries = 0

        # Freeing is collective, so with several ranks it cannot be left to the garbage collector.
        # That only lists a context as unused; here all ranks free those that all have listed.
        unused = _UNUSED_CONTEXTS.setdefault(comm.size, [])
        finaliser = weakref.finalize(self, unused.append, context)
        finaliser.atexit = False
        for _ in range(min(comm.gather(len(unused)))):
            unused.pop(0).destroy()

    def factor(self, values: np.ndarray) -> None:
        """Factor the matrix that has `values` at this rank's rows and columns."""
        self._context.set_distributed_assembled_values(values[self._is_upper])
        if not self.analyses:
            self._run(_JOB_ANALYSE)
            self.analyses += 1
        self._run(_JOB_FACTOR)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Return A^-1 rhs. Both vectors are whole on rank 0, and empty on other ranks."""
        solution = rhs
        if self._context.myid == 0:
            # MUMPS overwrites the right-hand side with the solution.
            solution = rhs.copy()
            self._context.set_rhs(solution)
        self._run(_JOB_SOLVE)
        return solution

    def _run(self, job: int) -> None:
        """Run one phase of MUMPS, and repeat it with more workspace while it is short of that."""
        context = self._context
        for _ in range(MAX_ATTEMPTS):
            # The binding raises on any code, with nothing that INFOG does not hold.
            with suppress(RuntimeError):
                context.run(job)
            code = context.get_infog(1)
            if code >= 0:
                return
            if code not in _WORKSPACE_ERRORS:
                break
            self.retries += 1
            percent = max(context.get_icntl(_ICNTL_WORKSPACE), MIN_WORKSPACE_PERCENT)
            context.set_icntl(_ICNTL_WORKSPACE, 2 * percent)
        meaning = _ERROR_MEANINGS.get(code, "failed. Try solver.method=direct or multigrid")
        raise SolveError(f"MUMPS {meaning}. Its codes were {code} and {context.get_infog(2)}.")
