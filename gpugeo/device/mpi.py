"""Many ranks, through mpi4py."""

import ctypes
import importlib
import os
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from gpugeo.device.base import Device
from gpugeo.device.communicator import Communicator, Routing
from gpugeo.errors import GpugeoError, InputError

T = TypeVar("T")
INSTALL = 'an MPI library, such as Debian\'s openmpi-bin, and the extra: pip install ".[mpi]"'
PATIENCE_SECONDS = 4.0
"""How long a rank that has failed waits to see whether all have"""


def mpi() -> Any:
    try:
        return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"this needs {INSTALL}. ({str(error).splitlines()[0]})", "MPI") from None


@cache
def _takes_device_pointers() -> bool:
    if os.environ.get("MPICH_GPU_SUPPORT_ENABLED") == "1":
        return True
    library = ctypes.CDLL(mpi().__file__)
    return hasattr(library, "MPIX_Query_cuda_support") and bool(library.MPIX_Query_cuda_support())


def neighbours_on_host(world: Any) -> tuple[int, int, int]:
    """This rank's number on its machine, the ranks there, and how many of them share its cores."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else {0}
    local = world.Split_type(mpi().COMM_TYPE_SHARED)
    found = (
        local.rank,
        local.size,
        sum(not cores.isdisjoint(other) for other in local.allgather(cores)),
    )
    local.Free()
    return found


class MpiRouting(Routing):
    def __init__(self, comm: Any, destinations: np.ndarray) -> None:
        self._comm, self._order = comm, np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self.sources = np.repeat(np.arange(comm.size), self._received)

    def _swap(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width])
        return result

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._swap(rows[self._order], self._sent, self._received)

    def back(self, answers: np.ndarray) -> np.ndarray:
        ordered = self._swap(answers, self._received, self._sent)
        result = np.empty_like(ordered)
        result[self._order] = ordered
        return result


class MpiCommunicator(Communicator):
    """Device arrays go to MPI as they are if it can take them, and else through the host."""

    def __init__(self, device: Device, comm: Any) -> None:
        self.device, self.comm, self.rank, self.size = device, comm, comm.rank, comm.size
        self._mpi, self._failures = mpi(), comm.Dup()
        self._direct = device.name == "cpu" or _takes_device_pointers()
        self._pending: list[tuple[list[Any], Any, Any, Any]] = []
        self.messages = self.bytes_sent = self.reductions = 0

    def _visible(self, array: Any) -> Any:
        self.device.synchronise()
        return array if self._direct else self.device.to_host(array)

    def _reduce(self, values: Any, operation: Any) -> Any:
        def reduce() -> None:
            buffer = self._visible(values)
            self.comm.Allreduce(self._mpi.IN_PLACE, buffer, operation)
            self.reductions += 1
            if not self._direct:
                values[...] = self.device.asarray(buffer)

        self.device.on_host(reduce)
        return values

    def sum(self, values: Any) -> Any:
        return self._reduce(values, self._mpi.SUM)

    def max(self, values: Any) -> Any:
        """MPI leaves open whether NaN wins, and ranks must not disagree."""
        xp = self.device.xp
        both = self._reduce(
            xp.stack([values, (values != values).astype(values.dtype)]), self._mpi.MAX
        )
        return xp.where(both[1] > 0, np.nan, both[0])

    def gather(self, value: T) -> list[T]:
        return list(self.comm.allgather(value))

    def on_root(self, job: Callable[[], T]) -> T:
        result: Any = None
        problem = None
        if self.rank == 0:
            try:
                result = job()
            except GpugeoError as error:
                problem = error
        result, told = self.comm.bcast((result, problem and (type(problem), str(problem))))
        if told:
            raise problem or told[0](told[1])
        return result

    def route(self, destinations: np.ndarray) -> Routing:
        return MpiRouting(self.comm, destinations)

    def start_exchange(
        self, ranks: Sequence[int], ends: Sequence[int], outbox: Any, inbox: Any
    ) -> None:
        def start() -> None:
            out = self._visible(outbox)
            landing = inbox if self._direct else np.empty_like(out)
            stretches = list(zip(ranks, pairwise([0, *ends]), strict=True))
            requests = [self.comm.Irecv(landing[a:b], rank) for rank, (a, b) in stretches]
            requests += [self.comm.Isend(out[a:b], rank) for rank, (a, b) in stretches]
            self._pending.append((requests, out, landing, inbox))
            self.messages, self.bytes_sent = (
                self.messages + len(ranks),
                self.bytes_sent + outbox.nbytes,
            )

        self.device.on_host(start)

    def finish_exchange(self) -> None:
        def finish() -> None:
            requests, _, landing, inbox = self._pending.pop()
            self._mpi.Request.Waitall(requests)
            if not self._direct:
                inbox[...] = self.device.asarray(landing)

        self.device.on_host(finish)

    def all_failed(self) -> bool:
        return self._all_failed

    @cached_property
    def _all_failed(self) -> bool:
        # Higher ranks wait longer, so that of several that fail only the lowest speaks.
        deadline = time.monotonic() + PATIENCE_SECONDS + 2 * self.rank / self.size
        request = self._failures.Ibarrier()
        while not (done := request.Test()) and time.monotonic() < deadline:
            time.sleep(0.002)
        return bool(done)

    def abort(self, message: str, status: int) -> None:
        print(f"gpugeo: error: on rank {self.rank}: {message}", file=sys.stderr, flush=True)
        self._mpi.COMM_WORLD.Abort(status)
