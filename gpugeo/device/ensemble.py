"""Devices that are shared by several runs, the members of an ensemble.

Kernels that members call at the same point of the program are merged into one launch. Each member
keeps its own arrays, and a kernel finds its member's arguments in a row of a table.
"""

import ctypes
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gpugeo.device.base import Array, Kernel, Precision
from gpugeo.device.cpu import LAUNCH_HEADER_WORDS, CpuDevice
from gpugeo.device.cuda import CudaDevice, CudaKernel, Launch, items_per_block
from gpugeo.device.lockstep import Lockstep
from gpugeo.device.selection import open_device
from gpugeo.device.source import Signature, unpacked_arguments


class CpuEnsemble(CpuDevice):
    """A CPU whose threads each take a whole member at a time, whose vectors then stay in cache."""

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.lockstep = Lockstep(self._launch_together)
        self._entry = ctypes.cast(self._runtime.run_members, ctypes.c_void_p).value

    def run_launches(self, launches: bytes) -> None:
        self.lockstep.meet(launches)

    def rejoin(self) -> None:
        self.lockstep.meet(None)

    def _launch_together(self, members: list[bytes]) -> None:
        """Run each member's encoded launches."""
        count = len(members)
        if count < self.threads:
            # A thread for each member would leave some idle, so all work on each member in turn.
            super().run_launches(b"".join(members))
            return
        # One launch of `run_members`, with a task for each member. Its arguments are the address
        # and the length of each member's launches.
        table: list[int] = []
        for launches in members:
            table += (np.frombuffer(launches, np.uint8).ctypes.data, len(launches))
        header = (self._entry, count, 0, 1, count, len(table))
        super().run_launches(struct.pack(f"{LAUNCH_HEADER_WORDS + len(table)}q", *header, *table))


def member_source(source: str, declared: list[Signature], dim: int) -> str:
    """Return `source` with each kernel behind an entry that reads its arguments from a table."""
    entries = "".join(_member_entry_point(signature, dim) for signature in declared)
    return "#define MEMBERS\n" + source + entries


def _member_entry_point(signature: Signature, dim: int) -> str:
    """Return CUDA C++ for an entry that calls the kernel for the member `blockIdx.y`.

    That row of the table holds the range and then the arguments. An empty range does nothing.
    """
    bounds = "CELL_BOUNDS" if signature.kind == "CELL" else "BLOCK_BOUNDS"
    return (
        f'\nextern "C" __global__ void {bounds} '
        f"members_{signature.name}(const Index* table, Index pitch, Index offset) {{\n"
        "  const Index* words = table + blockIdx.y * pitch + offset + 2;\n"
        f"  if (words[-2] + Index(blockIdx.x) * {items_per_block(signature, dim)} < words[-1])\n"
        f"    {signature.name}(words[-2], words[-1], {unpacked_arguments(signature)});\n}}\n"
    )


def _argument_words(launches: Sequence[Launch]) -> np.ndarray:
    """Return all arguments of `launches` as int64: the address of an array, a number's bits."""
    values = (value for *_, arguments in launches for value in arguments)
    words = [
        value.view(np.int64) if isinstance(value, np.generic) else value.data.ptr
        for value in values
    ]
    return np.array(words, np.int64)


@dataclass(eq=False)
class _Graph:
    """A CUDA graph, shared by all members that have recorded the same sequence of kernels."""

    table: Array
    """The arguments that the kernels read: (members, words)."""
    launch: Callable[[], None]
    loaded_rows: list[np.ndarray] = field(default_factory=list)
    """The rows that were last copied into the table."""


@dataclass(frozen=True)
class _Replay:
    """One member's request to run a graph."""

    graph: _Graph
    words: np.ndarray
    """This member's row of the graph's table."""
    launches: list[Launch]
    """The recorded launches, kept alive because `words` holds bare pointers into their arrays."""


class CudaEnsemble(CudaDevice):
    """A GPU on which the members lie along the second axis of each launch's grid."""

    def __init__(self, members: int) -> None:
        super().__init__()
        self.lockstep = Lockstep(self._launch_together)
        self._members = members
        self._graphs: WeakValueDictionary[Any, _Graph] = WeakValueDictionary()

    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        module = self.raw_module(member_source(source, declared, dim))
        kernels: list[Kernel] = []
        for signature in declared:
            function = module.get_function(f"members_{signature.name}")
            kernels.append(CudaKernel(self, signature, precision, function, dim))
        return kernels

    def submit(self, launch: Launch) -> None:
        if self._recording is None:
            self.lockstep.meet(launch)
        else:
            self._recording.append(launch)

    def rejoin(self) -> None:
        self.lockstep.meet(None)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        key = tuple((id(function), grid) for function, grid, *_ in launches)
        graph = self._graphs.get(key)
        if graph is None:
            graph = self._capture_graph(launches)
            self._graphs[key] = graph
        replay = _Replay(graph, _argument_words(launches), launches)
        return lambda: self.lockstep.meet(replay)

    def _capture_graph(self, launches: list[Launch]) -> _Graph:
        """Return a graph that runs one member's sequence of `launches` for all members."""
        argument_counts = [len(arguments) for *_, arguments in launches]
        offsets = np.cumsum([0, *argument_counts], dtype=np.int64)
        row_length = offsets[-1]
        table = self.empty((self._members, int(row_length)), np.int64)
        shared = [
            (function, (*grid, self._members), block, (table, row_length, offset))
            for (function, grid, block, _), offset in zip(launches, offsets[:-1], strict=True)
        ]
        return _Graph(table, super().replay_of(shared))

    def _launch_together(self, requests: list[Any]) -> None:
        """Make one launch for each graph or kernel that the members' `requests` name."""
        groups = defaultdict(list)
        for request in requests:
            graph_or_function = request.graph if isinstance(request, _Replay) else request[0]
            groups[id(graph_or_function)].append(request)
        for group in groups.values():
            if isinstance(group[0], _Replay):
                self._replay(group)
            else:
                self._launch(group)

    def _launch(self, launches: list[Launch]) -> None:
        """Launch one kernel for several members, with as many blocks as the largest needs."""
        function, _, block, arguments = launches[0]
        blocks = max(grid[0] for _, grid, *_ in launches)
        table = self.asarray(_argument_words(launches))
        function((blocks, len(launches)), block, (table, np.int64(len(arguments)), np.int64(0)))

    def _replay(self, replays: list[_Replay]) -> None:
        """Run one graph for several members. Its table is copied only if they have changed."""
        graph = replays[0].graph
        rows = [replay.words for replay in replays]
        if list(map(id, rows)) != list(map(id, graph.loaded_rows)):
            # The remaining rows stay zero, which is an empty range.
            table = np.zeros(graph.table.shape, np.int64)
            table[: len(rows)] = rows
            graph.table[...] = self.asarray(table)
            graph.loaded_rows = rows
        graph.launch()


def open_ensemble(name: str, threads: int | None, members: int) -> CpuEnsemble | CudaEnsemble:
    """Return a device for `members` runs to share, on the hardware that `open_device` picks."""
    single = open_device(name, threads)
    device = CpuEnsemble(threads) if single.name == "cpu" else CudaEnsemble(members)
    device.note = single.note
    return device
