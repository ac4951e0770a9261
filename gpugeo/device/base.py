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

from gpugeo.device.communicator import ALONE, Communicator
from gpugeo.device.source import Constants, Signature, expand, signatures

Array: TypeAlias = Any
"""An array on a device: NumPy's or CuPy's."""

Precision: TypeAlias = type[np.float32] | type[np.float64]
Fetch: TypeAlias = Callable[[Array], np.ndarray]


@dataclass(frozen=True)
class Schedule:
    """The order in which a cell kernel visits its batches; both arrays are on the host.

    Patch `k` is the batches `patch_starts[k]:patch_starts[k + 1]`, and colour `c` the patches
    `colour_starts[c]:colour_starts[c + 1]`. Patches of one colour share no node.
    """

    patch_starts: np.ndarray
    colour_starts: tuple[int, ...]
    rim_colours: int = 0
    """The first so many colours hold all cells that touch another rank's."""

    def rim_and_interior(self) -> tuple["Schedule", "Schedule"]:
        starts, split = self.colour_starts, self.rim_colours
        return Schedule(self.patch_starts, starts[: split + 1]), Schedule(
            self.patch_starts, starts[split:]
        )


class Kernel(ABC):
    """A compiled kernel, called with its extent (items or a `Schedule`) and then its arguments."""

    array_type: type

    def __init__(self, signature: Signature, precision: Precision) -> None:
        self.signature, self.calls = signature, 0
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
    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None: ...


class Device(ABC):
    """Where arrays live and kernels run. `xp` is its array module."""

    name: str
    xp: Any
    patch_cells: int
    """About how many neighbouring cells one thread or team works through in turn."""
    row_slice: int
    """`SLICE` of `portable.cuh`."""
    krylov_bytes: int
    """What the vectors of the Stokes solver's Krylov space may take."""
    note = ""
    """Why this device and not a better one."""

    def __init__(self) -> None:
        self.communicator: Communicator = ALONE
        self.memory_share = 1.0
        """Of this device's memory, where ranks share it"""
        self._recording: list[Any] | None = None
        self.compile_seconds = 0.0
        self._modules: dict[tuple[Any, ...], SimpleNamespace] = {}

    def kernels(
        self, file: str, precision: Precision = np.float64, **constants: int | str
    ) -> SimpleNamespace:
        """The kernels of `kernels/<file>.cu`, specialised for `constants`, by name."""
        key = (file, precision, *sorted(constants.items()))
        if key not in self._modules:
            with self._compiling():
                source = self.source(file, precision, constants)
                dim = int(constants.get("DIM", 3))
                built = self.build(file, source, signatures(source), precision, dim)
            self._modules[key] = SimpleNamespace(**{k.signature.name: k for k in built})
        return self._modules[key]

    def source(self, file: str, precision: Precision, constants: Constants) -> str:
        return expand(file, precision, constants | self.launch_constants(constants, precision))

    def specialisations(self) -> list[tuple[str, Precision, Constants]]:
        """What `kernels` has been asked for."""
        return [(file, precision, dict(rest)) for file, precision, *rest in self._modules]

    def launch_counts(self) -> Counter[str]:
        """How often each kernel has been called, by name."""
        kernels = (kernel for module in self._modules.values() for kernel in vars(module).values())
        return sum((Counter({k.signature.name: k.calls}) for k in kernels), Counter())

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - start

    def clock(self) -> float:
        """Seconds on a clock that stands still while kernels compile."""
        return time.perf_counter() - self.compile_seconds

    def zeros(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
        array = self.empty(shape, dtype)
        array.fill(0)
        return array

    def total(self, values: Array) -> float:
        """The sum of all entries on all ranks."""
        return float(self.communicator.sum(values.sum(keepdims=True).ravel())[0])

    def largest(self, values: Array) -> float:
        """The largest entry on any rank; NaN if there is one."""
        own = (
            values.max(keepdims=True).ravel().astype(np.float64)
            if values.size
            else self.xp.full(1, -np.inf)
        )
        return float(self.communicator.max(own)[0])

    def extremes(self, values: Array) -> tuple[float, float]:
        """The smallest and the largest entry on any rank; NaN if there is one."""
        both = (
            self.xp.stack([-values.min(keepdims=True), values.max(keepdims=True)]).ravel()
            if values.size
            else self.xp.full(2, -np.inf)
        )
        negated, largest = self.to_host(self.communicator.max(both)).tolist()
        return -negated, largest

    def on_host(self, job: Callable[[], None]) -> None:
        """Run a job that is no kernel, such as a message: now, or at its turn in a replay."""
        job() if self._recording is None else self._recording.append(job)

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
        for is_job, group in groupby(recorded, callable):
            run = list(group)
            steps += run if is_job else [self.replay_of(run)]

        def replay() -> None:
            for step in steps:
                step()

        return replay

    def fetcher(self) -> Fetch:
        """A `to_host` for another thread, of arrays that exist now and will not change."""
        return self.to_host

    def synchronise(self) -> None:  # noqa: B027
        """Wait until the work asked for is done."""

    def rejoin(self) -> None:  # noqa: B027
        """In an ensemble, wait until every member has come this far."""

    def batch_multiple(self, dim: int) -> int:
        """A colour's batches are padded to a multiple of this."""
        return 1

    @abstractmethod
    def launch_constants(self, constants: Constants, precision: Precision) -> Constants:
        """What this device's branch of `portable.cuh` needs defined."""

    @abstractmethod
    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]: ...

    @abstractmethod
    def lanes(self, precision: Precision) -> int:
        """Cells a batch."""

    @abstractmethod
    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        """One call that runs recorded launches, and keeps their arrays alive."""

    @abstractmethod
    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array: ...

    @abstractmethod
    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """Host values as a contiguous array on this device."""

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """A copy on the host."""

    @abstractmethod
    def erf(self, values: Array) -> Array: ...

    @abstractmethod
    def memory_bytes(self) -> int:
        """How much memory a run may take here."""

    @abstractmethod
    def describe(self) -> str: ...
