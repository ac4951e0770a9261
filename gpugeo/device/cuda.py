"""The CUDA device: CuPy arrays, and the kernels compiled by NVRTC."""

import importlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpugeo.device.base import Array, Device, Fetch, Kernel, Precision, Schedule
from gpugeo.device.source import Constants, Signature

OPTIONS = ("--std=c++17",)
BLOCK_THREADS = 128
BLOCK_CELLS = {2: 64, 3: 14}
"""By dimension. In 3-D, 14 teams of 9 fill four warps and stay within 48 KB of shared memory."""

Launch = tuple[Any, tuple[int, ...], tuple[int, ...], tuple[Any, ...]]


def cuda_constants(constants: Constants) -> Constants:
    """What the CUDA branch of `portable.cuh` needs defined."""
    cells = BLOCK_CELLS[int(constants.get("DIM", 3))]
    return {"LANES": 1, "BLOCK_THREADS": BLOCK_THREADS, "BLOCK_CELLS": cells}


def block_shape(signature: Signature, dim: int) -> tuple[int, ...]:
    return (3 ** (dim - 1), BLOCK_CELLS[dim]) if signature.kind == "CELL" else (BLOCK_THREADS,)


def items_a_block(signature: Signature, dim: int) -> int:
    return 1 if signature.kind == "CHUNK" else block_shape(signature, dim)[-1]


class CudaKernel(Kernel):
    def __init__(
        self,
        device: "CudaDevice",
        signature: Signature,
        precision: Precision,
        function: Any,
        dim: int,
    ) -> None:
        super().__init__(signature, precision)
        self.array_type, self._submit, self._function = device.xp.ndarray, device.submit, function
        self._block = block_shape(signature, dim)
        self._per_block = items_a_block(signature, dim)

    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None:
        """One launch, or one for each colour."""
        typed = [
            value if parameter.is_array else dtype.type(value)
            for parameter, dtype, value in zip(
                self.signature.parameters, self.dtypes, arguments, strict=True
            )
        ]
        if isinstance(extent, Schedule):
            bounds = extent.patch_starts[list(extent.colour_starts)].tolist()
        else:
            bounds = [0, extent]
        for first, last in pairwise(bounds):
            if last > first:
                grid = (-((first - last) // self._per_block),)
                self._submit(
                    (self._function, grid, self._block, (np.int64(first), np.int64(last), *typed))
                )


class CudaDevice(Device):
    """Work goes to CuPy's current device and stream, in order, and the host runs ahead of it."""

    name = "cuda"
    patch_cells = 1
    row_slice = 32

    def __init__(self, turn: int | None = None) -> None:
        """`turn` deals the machine's GPUs out to its ranks."""
        super().__init__()
        self.xp = importlib.import_module("cupy")
        cuda = self.xp.cuda
        if turn is not None:
            cuda.runtime.setDevice(turn % cuda.runtime.getDeviceCount())
        self._number = cuda.runtime.getDevice()
        self._properties = cuda.runtime.getDeviceProperties(self._number)
        # Unlike the host's, this memory is taken when allocated and not when first touched.
        self.krylov_bytes = self._properties["totalGlobalMem"] // 5
        self._capture_stream = cuda.Stream(non_blocking=True)
        self._output_stream = cuda.Stream(non_blocking=True)

    def launch_constants(self, constants: Constants, precision: Precision) -> Constants:
        return cuda_constants(constants)

    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        module = self.module(source)
        return [CudaKernel(self, s, precision, module.get_function(s.name), dim) for s in declared]

    def module(self, source: str) -> Any:
        return self.xp.RawModule(code=source, options=OPTIONS)

    def submit(self, launch: Launch) -> None:
        if self._recording is None:
            launch[0](*launch[1:])
        else:
            self._recording.append(launch)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        """The launches were listed first, so that nothing compiles or allocates during capture."""
        with self._capture_stream:
            self._capture_stream.begin_capture()
            try:
                for function, *call in launches:
                    function(*call)
            finally:
                graph = self._capture_stream.end_capture()

        def replay(_arrays: object = launches) -> None:
            """A graph holds bare pointers, so its arrays must live as long as it does."""
            graph.launch()

        return replay

    def lanes(self, precision: Precision) -> int:
        return 1

    def batch_multiple(self, dim: int) -> int:
        return BLOCK_CELLS[dim]

    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
        return self.xp.empty(shape, dtype=dtype)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        return self.xp.asarray(values, dtype=dtype, order="C")

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    def fetcher(self) -> Fetch:
        ready = self.xp.cuda.Event(disable_timing=True)
        ready.record()

        def fetch(array: Array) -> np.ndarray:
            # The current device and stream are each thread's own.
            with self.xp.cuda.Device(self._number), self._output_stream:
                self._output_stream.wait_event(ready)
                return array.get(stream=self._output_stream)

        return fetch

    def synchronise(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def erf(self, values: Array) -> Array:
        return importlib.import_module("cupyx.scipy.special").erf(values)

    def memory_bytes(self) -> int:
        """What is free, and what this process already has in CuPy's pool."""
        free, _ = self.xp.cuda.runtime.memGetInfo()
        return int(free + self.xp.get_default_memory_pool().total_bytes())

    def describe(self) -> str:
        about = self._properties
        return (
            f"cuda ({about['name'].decode()}, sm_{about['major']}{about['minor']}, "
            f"{about['totalGlobalMem'] / 1e9:.0f} GB)"
        )
