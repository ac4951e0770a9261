"""What the CPU and CUDA devices have in common."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from gpugeo.device.communicator import PARTS_WITHOUT_PEER, Communicator
from gpugeo.device.source import Constants, Signature, expand, signatures

Array: TypeAlias = Any
"""An array on a device: NumPy's or CuPy's."""

Precision: TypeAlias = type[np.float32] | type[np.float64]
Fetch: TypeAlias = Callable[[Array], np.ndarray]
"""A function that copies a device array to the host."""


@dataclass(frozen=True)
class Schedule:
    """The order in which a cell kernel visits its batches; both arrays are on the host.

    Patch `k` is the batches `patch_starts[k]:patch_starts[k + 1]`, and colour `c` the patches
    `colour_starts[c]:colour_starts[c + 1]`. Patches of one colour share no node.
    """

    patch_starts: np.ndarray
    colour_starts: tuple[int, ...]
    halo_colours: int = 0
    """The first so many colours hold all cells that share a node with another rank."""

    def rim_and_interior(self) -> tuple["Schedule", "Schedule"]:
        """Return the schedules of the colours that border other ranks, and of the rest.

        The halo exchange can then overlap with the work on the rest.
        """
        bordering = Schedule(self.patch_starts, self.colour_starts[: self.halo_colours + 1])
        interior = Schedule(self.patch_starts, self.colour_starts[self.halo_colours :])
        return bordering, interior


class Kernel(ABC):
    """A compiled kernel, called with its extent (items or a `Schedule`) and then its arguments."""

    array_type: type

    def __init__(self, signature: Signature, precision: Precision) -> None:
        self.signature = signature
        self.calls = 0
        dtypes = {"real": precision, "double": np.float64, "int": np.int32, "Index": np.int64}
        self.dtypes = [np.dtype(dtypes[parameter.type]) for parameter in signature.parameters]

    def __call__(self, extent: int | Schedule, *arguments: Any) -> None:
        # A kernel sees bare pointers: a wrong type or stride would be silent garbage.
        parameters = self.signature.parameters
        for parameter, dtype, value in zip(parameters, self.dtypes, arguments, strict=True):
            if parameter.is_array and not (
                isinstance(value, self.array_type)
                and value.dtype == dtype  # type: ignore[attr-defined]
                and value.flags.c_contiguous  # type: ignore[attr-defined]
            ):
                raise TypeError(
                    f"{self.signature.name}: '{parameter.name}' must be a contiguous "
                    f"device array of {dtype}"
                )
        self.calls += 1
        self.launch(extent, arguments)

    @abstractmethod
    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None:
        """Run or record the kernel on arguments that have been checked."""


class Device(ABC):
    """The processor on which arrays live and kernels run. `xp` is its NumPy or CuPy."""

    name: str
    xp: Any
    patch_cells: int
    """About how many neighbouring cells one thread or team works through in turn."""
    row_slice: int
    """How many rows of an assembled matrix are interleaved: `SLICE` of `portable.cuh`."""
    krylov_bytes: int
    """The memory that the vectors of the Stokes solver's Krylov space may take."""
    note = ""
    """A remark for the user on why no faster device was chosen."""

    def __init__(self) -> None:
        self.communicator: Communicator = PARTS_WITHOUT_PEER
        self.memory_share = 1.0
        """This rank's fraction of the device's memory, where several ranks share it."""
        self._recording: list[Any] | None = None
        """The launches and host jobs collected so far, while `record` is running."""
        self.compile_seconds = 0.0
        self._modules: dict[tuple[Any, ...], SimpleNamespace] = {}

    def kernels(
        self, file: str, precision: Precision = np.float64, **constants: int | str
    ) -> SimpleNamespace:
        """Return the kernels of `kernels/<file>.cu` as attributes, compiled for `constants`."""
        key = (file, precision, *sorted(constants.items()))
        if key not in self._modules:
            with self._compiling():
                source = self.source(file, precision, constants)
                dim = int(constants.get("DIM", 3))
                built = self.build(file, source, signatures(source), precision, dim)
            by_name = {kernel.signature.name: kernel for kernel in built}
            self._modules[key] = SimpleNamespace(**by_name)
        return self._modules[key]

    def source(self, file: str, precision: Precision, constants: Constants) -> str:
        """Return the complete source of `kernels/<file>.cu`, as this device compiles it."""
        return expand(file, precision, constants | self.launch_constants(constants, precision))

    def specialisations(self) -> list[tuple[str, Precision, Constants]]:
        """Return the file, precision and constants of each module that has been compiled."""
        return [(file, precision, dict(rest)) for file, precision, *rest in self._modules]

    def launch_counts(self) -> Counter[str]:
        """Return the number of calls of each kernel that has been called, by name."""
        counts: Counter[str] = Counter()
        for module in self._modules.values():
            for name, kernel in vars(module).items():
                if kernel.calls:
                    counts[name] += kernel.calls
        return counts

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        """Add the time spent in the block to `compile_seconds`."""
        start = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - start

    def clock(self) -> float:
        """Return the seconds on a clock that stands still while kernels compile."""
        return time.perf_counter() - self.compile_seconds

    def zeros(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
        array = self.empty(shape, dtype)
        array.fill(0)
        return array

    def total(self, values: Array) -> float:
        """Return the sum of all entries on all ranks."""
        return float(self.communicator.sum(values.sum(keepdims=True).ravel())[0])

    def largest(self, values: Array) -> float:
        """Return the largest entry on any rank, or NaN if any entry is NaN."""
        if values.size:
            local = values.max(keepdims=True).ravel().astype(np.float64)
        else:
            local = self.xp.full(1, -np.inf)
        return float(self.communicator.max(local)[0])

    def extremes(self, values: Array) -> tuple[float, float]:
        """Return the smallest and the largest entry on any rank, or NaN if any entry is NaN."""
        # The minimum is negated, so that one reduction finds both.
        if values.size:
            local = self.xp.stack([-values.min(keepdims=True), values.max(keepdims=True)]).ravel()
        else:
            local = self.xp.full(2, -np.inf)
        negated_smallest, largest = self.to_host(self.communicator.max(local)).tolist()
        return -negated_smallest, largest

    def on_host(self, job: Callable[[], None]) -> None:
        """Run a job that is no kernel, such as a message: now, or at its turn in a replay."""
        if self._recording is None:
            job()
        else:
            self._recording.append(job)

    def record(self, launches: Callable[[], None]) -> Callable[[], None]:
        """Record, without running them, the kernels that `launches` calls; return their replay.

        Only kernels and `on_host` may be called, on arrays that stay in place.
        """
        recorded: list[Any] = []
        self._recording = recorded
        try:
            launches()
        finally:
            self._recording = None
        steps: list[Callable[[], None]] = []
        # Host jobs are callable and launches are not. Consecutive launches become one call.
        for is_host_job, group in groupby(recorded, callable):
            if is_host_job:
                steps.extend(group)
            else:
                steps.append(self.replay_of(list(group)))

        def replay() -> None:
            for step in steps:
                step()

        return replay

    def fetcher(self) -> Fetch:
        """Return a `to_host` for another thread, for arrays that exist now and will not change."""
        return self.to_host

    def synchronise(self) -> None:  # noqa: B027
        """Wait until the work asked for is done."""

    def rejoin(self) -> None:  # noqa: B027
        """In an ensemble, wait until every member has come this far."""

    def batch_multiple(self, dim: int) -> int:
        """Return the number to whose multiple each colour's batches are padded."""
        return 1

    @abstractmethod
    def launch_constants(self, constants: Constants, precision: Precision) -> Constants:
        """Return the macros that this device's branch of `portable.cuh` needs defined."""

    @abstractmethod
    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        """Compile `source`, and return a kernel for each of the `declared` signatures."""

    @abstractmethod
    def lanes(self, precision: Precision) -> int:
        """Return the number of cells in a batch: the width of a SIMD vector, or 1 on a GPU."""

    @abstractmethod
    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        """Return one call that runs recorded launches, and keeps their arrays alive."""

    @abstractmethod
    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array: ...

    @abstractmethod
    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """Return host values as a contiguous array on this device."""

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """Return a copy of `array` on the host."""

    @abstractmethod
    def erf(self, values: Array) -> Array:
        """Return the error function of `values`, which `xp` itself does not offer."""

    @abstractmethod
    def memory_bytes(self) -> int:
        """Return how much memory a run may take on this device."""

    @abstractmethod
    def describe(self) -> str:
        """Return a line for the user that names the hardware."""
