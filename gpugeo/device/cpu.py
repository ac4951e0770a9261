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
from gpugeo.host_heap import LARGEST_KEPT, return_freed_pages

_CACHE_LINE = 64


def address(array: np.ndarray) -> int:
    """`array.ctypes` builds an object each time, which counts on a small mesh."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # It is read-only, or empty.
        return array.ctypes.data


class CpuKernel(Kernel):
    array_type = np.ndarray

    def __init__(
        self, device: "CpuDevice", signature: Signature, precision: Precision, entry: int
    ) -> None:
        super().__init__(signature, precision)
        self._submit, self._entry = device.submit, entry
        codes = (
            "d" if p.type == "double" and not p.is_array else "q" for p in signature.parameters
        )
        self._pack = struct.Struct("6q" + "".join(codes)).pack

    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None:
        """Encode the launch as the `Launch` records of `cpu_runtime.cpp`."""
        words = [address(a) if isinstance(a, np.ndarray) else a for a in arguments]
        if isinstance(extent, Schedule):
            starts = address(extent.patch_starts)
            shapes = [(b - a, starts + 8 * a, 0, 0) for a, b in pairwise(extent.colour_starts)]
        else:
            grain = self.signature.grain
            shapes = [(-(-extent // grain), 0, grain, extent)]
        records = [self._pack(self._entry, *shape, len(words), *words) for shape in shapes]
        self._submit(b"".join(records), (extent, arguments))


class CpuDevice(Device):
    name = "cpu"
    xp = np
    patch_cells = 256
    row_slice = 1
    krylov_bytes = 24 * 10**8
    """A constant, so that results do not depend on the machine."""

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
        entries = [ctypes.cast(library[f"run_{s.name}"], ctypes.c_void_p).value for s in declared]
        return [
            CpuKernel(self, s, precision, e or 0) for s, e in zip(declared, entries, strict=True)
        ]

    def submit(self, launches: bytes, arrays: object) -> None:
        """Run encoded launches, or record them with the `arrays` that they point into."""
        if self._recording is None:
            self.run_launches(launches)
        else:
            self._recording.append((launches, arrays))

    def run_launches(self, launches: bytes) -> None:
        self._runtime.run_launches(launches, len(launches), self.threads)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        encoded = b"".join(launch for launch, _ in launches)
        return lambda: self.submit(encoded, launches)

    def lanes(self, precision: Precision) -> int:
        return (
            int(self._runtime.vector_bytes()) // np.dtype(precision).itemsize if self._simd else 1
        )

    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
        """Aligned to a cache line, so that no SIMD load straddles two."""
        size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
        if size > LARGEST_KEPT:
            # It will not reuse what is free, which would only add to the peak.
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
        return f"cpu ({processor().partition(chr(10))[0]}, {threads})"


def _entry_point(signature: Signature) -> str:
    """A function of one fixed type that unpacks the arguments and calls the kernel."""
    return (
        f'\nextern "C" void run_{signature.name}(const Index* words, RANGE) '
        f"{{ {signature.name}(first, last, {unpacked_arguments(signature)}); }}\n"
    )
