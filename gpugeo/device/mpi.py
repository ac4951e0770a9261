"""Communication between many ranks, through mpi4py."""

import ctypes
import importlib
import os
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpugeo.device.base import Device
from gpugeo.device.communicator import Communicator, Routing
from gpugeo.errors import GpugeoError, InputError

T = TypeVar("T")
INSTALL = 'an MPI library, such as Debian\'s openmpi-bin, and the extra: pip install ".[mpi]"'
FAILURE_WAIT_SECONDS = 4.0
"""How long a rank that has failed waits to see whether all have."""
FAILURE_STAGGER_SECONDS = 2
"""Higher ranks wait up to this much longer, so that only the lowest that fails prints its error."""
FAILURE_POLL_SECONDS = 0.002
"""The pause between looks at the other ranks during that wait."""

_Exchange = tuple[list[Any], Any, Any, Any]
"""A halo exchange under way: (MPI requests, send buffer, receive buffer, inbox on the device)."""


def mpi() -> Any:
    """Return the module `mpi4py.MPI`, or raise an InputError that says how to install it."""
    try:
        return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"this needs {INSTALL}. ({reason})", "MPI") from None


@cache
def _is_cuda_aware() -> bool:
    """Return whether the MPI library takes pointers to GPU memory."""
    if os.environ.get("MPICH_GPU_SUPPORT_ENABLED") == "1":
        return True
    library = ctypes.CDLL(mpi().__file__)
    return hasattr(library, "MPIX_Query_cuda_support") and bool(library.MPIX_Query_cuda_support())


class HostPlacement(NamedTuple):
    """A rank's place among the ranks on its machine. Both counts include the rank itself."""

    local_rank: int
    ranks_on_host: int
    ranks_sharing_cores: int


def neighbours_on_host(world: Any) -> HostPlacement:
    """Return this rank's place on its machine. This is collective over the communicator `world`."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else {0}
    local = world.Split_type(mpi().COMM_TYPE_SHARED)
    sharing_cores = sum(not cores.isdisjoint(other) for other in local.allgather(cores))
    placement = HostPlacement(local.rank, local.size, sharing_cores)
    local.Free()
    return placement


class MpiRouting(Routing):
    """A routing by MPI_Alltoallv. Rows arrive in the order of the ranks that sent them."""

    def __init__(self, comm: Any, destinations: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._send_counts = np.bincount(destinations, minlength=comm.size)
        self._receive_counts = np.array(comm.alltoall(self._send_counts.tolist()))
        self.sources = np.repeat(np.arange(comm.size), self._receive_counts)

    def _all_to_all(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        """Send the next `sent[k]` of `rows` to each rank k, and return the rows received."""
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width])
        return result

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._all_to_all(rows[self._order], self._send_counts, self._receive_counts)

    def back(self, answers: np.ndarray) -> np.ndarray:
        ordered = self._all_to_all(answers, self._receive_counts, self._send_counts)
        result = np.empty_like(ordered)
        result[self._order] = ordered
        return result


class MpiCommunicator(Communicator):
    """The ranks of the mpi4py communicator `comm`.

    Device arrays go to MPI as they are if it can take them, and else through copies on the host.
    """

    def __init__(self, device: Device, comm: Any) -> None:
        self.device = device
        self.comm = comm
        self.rank = comm.rank
        self.size = comm.size
        self._mpi = mpi()
        # A barrier on this copy cannot be confused with a collective in which other ranks wait.
        self._failure_comm = comm.Dup()
        self._takes_device_arrays = device.name == "cpu" or _is_cuda_aware()
        self._pending: list[_Exchange] = []
        self.messages = 0
        self.bytes_sent = 0
        self.reductions = 0

    def _mpi_buffer(self, array: Any) -> Any:
        """Wait for the device, and return `array`, or a copy on the host if MPI needs that."""
        self.device.synchronise()
        return array if self._takes_device_arrays else self.device.to_host(array)

    def _reduce(self, values: Any, operation: Any) -> Any:
        """Reduce `values` in place over all ranks, and return the array."""

        def reduce() -> None:
            buffer = self._mpi_buffer(values)
            self.comm.Allreduce(self._mpi.IN_PLACE, buffer, operation)
            self.reductions += 1
            if not self._takes_device_arrays:
                values[...] = self.device.asarray(buffer)

        self.device.on_host(reduce)
        return values

    def sum(self, values: Any) -> Any:
        return self._reduce(values, self._mpi.SUM)

    def max(self, values: Any) -> Any:
        # MPI leaves open whether NaN wins, and ranks must not disagree, so a flag is reduced too.
        xp = self.device.xp
        is_nan = (values != values).astype(values.dtype)
        reduced = self._reduce(xp.stack([values, is_nan]), self._mpi.MAX)
        largest = reduced[0]
        any_nan = reduced[1] > 0
        return xp.where(any_nan, np.nan, largest)

    def gather(self, value: T) -> list[T]:
        return list(self.comm.allgather(value))

    def on_root(self, job: Callable[[], T]) -> T:
        result: Any = None
        own_error = None
        failure = None
        if self.rank == 0:
            try:
                result = job()
            except GpugeoError as error:
                own_error = error
                failure = (type(error), str(error))
        result, failure = self.comm.bcast((result, failure))
        if failure:
            error_type, message = failure
            raise own_error or error_type(message)
        return result

    def route(self, destinations: np.ndarray) -> Routing:
        return MpiRouting(self.comm, destinations)

    def start_exchange(
        self, ranks: Sequence[int], ends: Sequence[int], outbox: Any, inbox: Any
    ) -> None:
        def start() -> None:
            send_buffer = self._mpi_buffer(outbox)
            receive_buffer = inbox if self._takes_device_arrays else np.empty_like(send_buffer)
            ranges = list(zip(ranks, pairwise([0, *ends]), strict=True))
            requests = []
            for rank, (begin, end) in ranges:
                requests.append(self.comm.Irecv(receive_buffer[begin:end], rank))
            for rank, (begin, end) in ranges:
                requests.append(self.comm.Isend(send_buffer[begin:end], rank))
            self._pending.append((requests, send_buffer, receive_buffer, inbox))
            self.messages += len(ranks)
            self.bytes_sent += outbox.nbytes

        self.device.on_host(start)

    def finish_exchange(self) -> None:
        def finish() -> None:
            requests, _send_buffer, receive_buffer, inbox = self._pending.pop()
            self._mpi.Request.Waitall(requests)
            if not self._takes_device_arrays:
                inbox[...] = self.device.asarray(receive_buffer)

        self.device.on_host(finish)

    def all_failed(self) -> bool:
        return self._all_failed

    @cached_property
    def _all_failed(self) -> bool:
        """Whether all ranks reach a barrier in time. It is cached, so each enters it only once."""
        stagger = FAILURE_STAGGER_SECONDS * self.rank / self.size
        deadline = time.monotonic() + FAILURE_WAIT_SECONDS + stagger
        barrier = self._failure_comm.Ibarrier()
        while not barrier.Test():
            if time.monotonic() >= deadline:
                return False
            time.sleep(FAILURE_POLL_SECONDS)
        return True

    def abort(self, message: str, status: int) -> None:
        print(f"gpugeo: error: on rank {self.rank}: {message}", file=sys.stderr, flush=True)
        self._mpi.COMM_WORLD.Abort(status)
