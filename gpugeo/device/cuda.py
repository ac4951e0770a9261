"""The CUDA device: CuPy arrays, and the kernels compiled by NVRTC."""

import importlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpugeo.device.base import Array, Device, Fetch, Kernel, Precision, Schedule
from gpugeo.device.source import Constants, Signature

OPTIONS = ("--std=c++17",)
"""The options that NVRTC compiles with."""
BLOCK_THREADS = 128
"""The threads in a block of a point or chunk kernel."""
BLOCK_CELLS = {2: 64, 3: 14}
"""The cells in a block of a cell kernel, by dimension. Each has a team of 3^(dim - 1) threads. In
3-D, 14 teams of 9 fill four warps and stay within 48 KB of shared memory."""
KRYLOV_MEMORY_DIVISOR = 5
"""The Stokes solver's Krylov vectors may take the GPU's memory divided by this."""

Launch = tuple[Any, tuple[int, ...], tuple[int, ...], tuple[Any, ...]]
"""(function, grid, block, arguments). Every kernel call makes one, so it is a plain tuple."""


def cuda_constants(constants: Constants) -> Constants:
    """Return the macros that the CUDA branch of `portable.cuh` needs defined."""
    cells = BLOCK_CELLS[int(constants.get("DIM", 3))]
    return {"LANES": 1, "BLOCK_THREADS": BLOCK_THREADS, "BLOCK_CELLS": cells}


def block_shape(signature: Signature, dim: int) -> tuple[int, ...]:
    """Return the threads of a block: (team, cells) for a cell kernel, and else (threads,)."""
    if signature.kind == "CELL":
        return 3 ** (dim - 1), BLOCK_CELLS[dim]
    return (BLOCK_THREADS,)


def items_per_block(signature: Signature, dim: int) -> int:
    """Return how many chunks, cells or points one block works on."""
    return 1 if signature.kind == "CHUNK" else block_shape(signature, dim)[-1]


class CudaKernel(Kernel):
    """A kernel that NVRTC has compiled, with the shape of its blocks."""

    def __init__(
        self,
        device: "CudaDevice",
        signature: Signature,
        precision: Precision,
        function: Any,
        dim: int,
    ) -> None:
        super().__init__(signature, precision)
        self.array_type = device.xp.ndarray
        self._submit = device.submit
        self._function = function
        self._block = block_shape(signature, dim)
        self._items_per_block = items_per_block(signature, dim)

    def launch(self, extent: int | Schedule, arguments: Sequence[Any]) -> None:
        """Submit one launch for a number of items, or one for each colour of a schedule."""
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
                blocks = -((first - last) // self._items_per_block)  # Rounded up.
                with_range = (np.int64(first), np.int64(last), *typed)
                self._submit((self._function, (blocks,), self._block, with_range))


class CudaDevice(Device):
    """An NVIDIA GPU.

    Work goes to CuPy's current device and stream, in order, and the host runs ahead of it.
    """

    name = "cuda"
    patch_cells = 1
    row_slice = 32

    def __init__(self, local_rank: int | None = None) -> None:
        """`local_rank`, a rank's number on its machine, picks one of that machine's GPUs."""
        super().__init__()
        self.xp = importlib.import_module("cupy")
        cuda = self.xp.cuda
        if local_rank is not None:
            cuda.runtime.setDevice(local_rank % cuda.runtime.getDeviceCount())
        self._number = cuda.runtime.getDevice()
        self._properties = cuda.runtime.getDeviceProperties(self._number)
        # Unlike the host's, this memory is taken when allocated and not when first touched.
        self.krylov_bytes = self._properties["totalGlobalMem"] // KRYLOV_MEMORY_DIVISOR
        self._capture_stream = cuda.Stream(non_blocking=True)
        self._output_stream = cuda.Stream(non_blocking=True)

    def launch_constants(self, constants: Constants, precision: Precision) -> Constants:
        return cuda_constants(constants)

    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        module = self.raw_module(source)
        return [
            CudaKernel(self, signature, precision, module.get_function(signature.name), dim)
            for signature in declared
        ]

    def raw_module(self, source: str) -> Any:
        return self.xp.RawModule(code=source, options=OPTIONS)

    def submit(self, launch: Launch) -> None:
        """Queue `launch` on the GPU, or record it."""
        if self._recording is None:
            function, grid, block, arguments = launch
            function(grid, block, arguments)
        else:
            self._recording.append(launch)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        """Capture `launches` in a CUDA graph, and return the call that launches it.

        They were listed first, so that nothing compiles or allocates during the capture.
        """
        with self._capture_stream:
            self._capture_stream.begin_capture()
            try:
                for function, grid, block, arguments in launches:
                    function(grid, block, arguments)
            finally:
                graph = self._capture_stream.end_capture()

        def replay(_arrays: object = launches) -> None:
            # A graph holds bare pointers, so the default argument keeps its arrays alive.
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
        """Return the GPU's free memory, plus what this process already has in CuPy's pool."""
        free, _ = self.xp.cuda.runtime.memGetInfo()
        return int(free + self.xp.get_default_memory_pool().total_bytes())

    def describe(self) -> str:
        properties = self._properties
        model = properties["name"].decode()
        architecture = f"sm_{properties['major']}{properties['minor']}"
        gigabytes = properties["totalGlobalMem"] / 1e9
        return f"cuda ({model}, {architecture}, {gigabytes:.0f} GB)"
