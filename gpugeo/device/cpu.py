"""The CPU device: NumPy arrays, and kernels compiled for this machine's SIMD units."""

import ctypes
import math
import struct
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpugeo.device.base import Array, Device, Kernel, Precision, Schedule
from gpugeo.device.compiler import find_compiler, processor
from gpugeo.device.host import usable_cores, usable_memory
from gpugeo.device.source import Constants, Signature, read_kernel_file, unpacked_arguments
from gpugeo.host_heap import MAX_HEAP_ARRAY_BYTES, return_freed_pages

_CACHE_LINE = 64
"""The bytes in a cache line."""
LAUNCH_HEADER_WORDS = 6
"""The 8-byte fields of `Launch` in `cpu_runtime.cpp`. The kernel's arguments follow them."""


def address(array: np.ndarray) -> int:
    """Return the address of the first entry of `array`.

    `array.ctypes` builds an object each time, which is noticeably slow on a small mesh.
    """
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # It is read-only, or empty.
        return array.ctypes.data


class CpuKernel(Kernel):
    """A kernel in a shared library, which the thread pool of `cpu_runtime.cpp` runs."""

    array_type = np.ndarray

    def __init__(
        self, device: "CpuDevice", signature: Signature, precision: Precision, entry: int
    ) -> None:
        """`entry` is the address of the function that `_entry_point` wrote for the kernel."""
        super().__init__(signature, precision)
        self._submit = device.submit
        self._entry = entry
        # Each argument takes 8 bytes: a double ("d"), or else an integer or an address ("q").
        codes = "".join(
            "d" if parameter.type == "double" and not parameter.is_array else "q"
            for parameter in signature.parameters
        )
        self._pack = struct.Struct(f"{LAUNCH_HEADER_WORDS}q{codes}").pack

    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None:
        """Encode the launch as `Launch` records of `cpu_runtime.cpp`, and submit them.

        A record's header is (entry, tasks, address of the tasks' starts, grain, items, arguments).
        """
        words = [address(value) if isinstance(value, np.ndarray) else value for value in arguments]
        if isinstance(extent, Schedule):
            # One record for each colour, with a task for each patch. The starts are int64.
            starts = address(extent.patch_starts)
            records = [
                self._pack(self._entry, last - first, starts + 8 * first, 0, 0, len(words), *words)
                for first, last in pairwise(extent.colour_starts)
            ]
        else:
            grain = self.signature.grain
            tasks = (extent + grain - 1) // grain
            records = [self._pack(self._entry, tasks, 0, grain, extent, len(words), *words)]
        self._submit(b"".join(records), (extent, arguments))


class CpuDevice(Device):
    """The host's cores. With `simd` False, a batch is a single cell and not a vector of them."""

    name = "cpu"
    xp = np
    patch_cells = 256
    row_slice = 1
    krylov_bytes = 24 * 10**8
    """This is a constant, so that restart lengths, and so results, do not depend on the machine."""

    def __init__(self, threads: int | None = None, simd: bool = True) -> None:
        super().__init__()
        self._simd = simd
        self.threads = threads or usable_cores()
        self.compiler = find_compiler()
        with self._compiling():
            self._runtime = self.compiler.load("runtime", read_kernel_file("cpu_runtime.cpp"))
        self._runtime.run_launches.argtypes = (ctypes.c_char_p, ctypes.c_longlong, ctypes.c_int)
        self._runtime.run_launches.restype = None

    def launch_constants(self, constants: Constants, precision: Precision) -> Constants:
        return {"LANES": self.lanes(precision)}

    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        library = self.compiler.load(file, source + "".join(map(_entry_point, declared)))
        kernels: list[Kernel] = []
        for signature in declared:
            entry = ctypes.cast(library[f"run_{signature.name}"], ctypes.c_void_p).value
            kernels.append(CpuKernel(self, signature, precision, entry or 0))
        return kernels

    def submit(self, launches: bytes, arrays: object) -> None:
        """Run encoded launches, or record them with the `arrays` that they point into."""
        if self._recording is None:
            self.run_launches(launches)
        else:
            self._recording.append((launches, arrays))

    def run_launches(self, launches: bytes) -> None:
        """Run encoded launches in order on the thread pool, and return when they are done."""
        self._runtime.run_launches(launches, len(launches), self.threads)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        encoded = b"".join(launch for launch, _ in launches)
        return lambda: self.submit(encoded, launches)

    def lanes(self, precision: Precision) -> int:
        if not self._simd:
            return 1
        return int(self._runtime.vector_bytes()) // np.dtype(precision).itemsize

    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
        """Return an array aligned to a cache line, so that no SIMD load straddles two."""
        entries = shape if isinstance(shape, int) else math.prod(shape)
        size = entries * np.dtype(dtype).itemsize
        if size > MAX_HEAP_ARRAY_BYTES:
            # So large an array is mapped afresh, and the heap's free pages would add to the peak.
            return_freed_pages()
        raw = np.empty(size + _CACHE_LINE, np.uint8)
        skip = -address(raw) % _CACHE_LINE
        return raw[skip : skip + size].view(dtype).reshape(shape)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        return np.asarray(values, dtype, order="C")

    def to_host(self, array: Array) -> np.ndarray:
        return np.array(array)

    def erf(self, values: Array) -> Array:
        from scipy.special import erf

        return erf(values)

    def memory_bytes(self) -> int:
        return usable_memory()

    def describe(self) -> str:
        threads = "1 thread" if self.threads == 1 else f"{self.threads} threads"
        model = processor().partition("\n")[0]
        return f"cpu ({model}, {threads})"


def _entry_point(signature: Signature) -> str:
    """Return C++ for a function of one fixed type that unpacks arguments and calls the kernel."""
    return (
        f'\nextern "C" void run_{signature.name}(const Index* words, RANGE) '
        f"{{ {signature.name}(first, last, {unpacked_arguments(signature)}); }}\n"
    )
