"""Devices that several runs share. What those runs launch at the same turn is one launch.

Each member keeps its own arrays. A kernel finds its member's arguments in a row of a table.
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
from gpugeo.device.cpu import CpuDevice
from gpugeo.device.cuda import CudaDevice, CudaKernel, Launch, items_a_block
from gpugeo.device.lockstep import Lockstep
from gpugeo.device.selection import open_device
from gpugeo.device.source import Signature, unpacked_arguments


class CpuEnsemble(CpuDevice):
    """A thread takes a whole member at a time, whose vectors then stay in its cache."""

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(threads)
        self.lockstep = Lockstep(self._launch_together)
        self._entry = ctypes.cast(self._runtime.run_members, ctypes.c_void_p).value

    def run_launches(self, launches: bytes) -> None:
        self.lockstep.meet(launches)

    def rejoin(self) -> None:
        self.lockstep.meet(None)

    def _launch_together(self, members: list[bytes]) -> None:
        count = len(members)
        if count < self.threads:
            return super().run_launches(b"".join(members))
        table = [word for m in members for word in (np.frombuffer(m, np.uint8).ctypes.data, len(m))]
        header = self._entry, count, 0, 1, count, len(table)
        return super().run_launches(struct.pack(f"{6 + len(table)}q", *header, *table))


def member_source(source: str, declared: list[Signature], dim: int) -> str:
    """`source` with each kernel behind an entry that reads its arguments from a table.

    Row `blockIdx.y` holds the range and then the arguments; an empty range sits a launch out.
    """
    entries = (
        f'\nextern "C" __global__ void {"CELL" if s.kind == "CELL" else "BLOCK"}_BOUNDS '
        f"members_{s.name}(const Index* table, Index pitch, Index offset) {{\n"
        "  const Index* words = table + blockIdx.y * pitch + offset + 2;\n"
        f"  if (words[-2] + Index(blockIdx.x) * {items_a_block(s, dim)} < words[-1])\n"
        f"    {s.name}(words[-2], words[-1], {unpacked_arguments(s)});\n}}\n"
        for s in declared
    )
    return "#define MEMBERS\n" + source + "".join(entries)


def _words(launches: Sequence[Launch]) -> np.ndarray:
    """Addresses, and the bits of numbers."""
    values = (value for *_, arguments in launches for value in arguments)
    words = [v.view(np.int64) if isinstance(v, np.generic) else v.data.ptr for v in values]
    return np.array(words, np.int64)


@dataclass(eq=False)
class _Graph:
    """One sequence of kernels, for all members that have recorded it."""

    table: Array
    launch: Callable[[], None]
    loaded: list[np.ndarray] = field(default_factory=list)
    """The rows that the table now holds"""


@dataclass(frozen=True)
class _Replay:
    graph: _Graph
    words: np.ndarray
    launches: list[Launch]
    """The words are bare pointers into these arrays."""


class CudaEnsemble(CudaDevice):
    """Members lie along the second axis of the grid."""

    def __init__(self, members: int) -> None:
        super().__init__()
        self.lockstep, self._members = Lockstep(self._launch_together), members
        self._graphs: WeakValueDictionary[Any, _Graph] = WeakValueDictionary()

    def build(
        self, file: str, source: str, declared: list[Signature], precision: Precision, dim: int
    ) -> list[Kernel]:
        module = self.module(member_source(source, declared, dim))
        return [
            CudaKernel(self, s, precision, module.get_function(f"members_{s.name}"), dim)
            for s in declared
        ]

    def submit(self, launch: Launch) -> None:
        if self._recording is None:
            self.lockstep.meet(launch)
        else:
            self._recording.append(launch)

    def rejoin(self) -> None:
        self.lockstep.meet(None)

    def replay_of(self, launches: list[Any]) -> Callable[[], None]:
        words, key = _words(launches), tuple((id(call), grid) for call, grid, *_ in launches)
        graph = self._graphs.get(key) or self._graphs.setdefault(key, self._graph_of(launches))
        replay = _Replay(graph, words, launches)
        return lambda: self.lockstep.meet(replay)

    def _graph_of(self, launches: list[Launch]) -> _Graph:
        offsets = np.cumsum([0, *(len(arguments) for *_, arguments in launches)], dtype=np.int64)
        table = self.empty((self._members, int(offsets[-1])), np.int64)
        shared = [
            (call, (*grid, self._members), block, (table, offsets[-1], offset))
            for (call, grid, block, _), offset in zip(launches, offsets, strict=False)
        ]
        return _Graph(table, super().replay_of(shared))

    def _launch_together(self, requests: list[Any]) -> None:
        alike = defaultdict(list)
        for request in requests:
            alike[id(request.graph if isinstance(request, _Replay) else request[0])].append(request)
        for group in alike.values():
            self._replay(group) if isinstance(group[0], _Replay) else self._launch(group)

    def _launch(self, launches: list[Launch]) -> None:
        call, _, block, arguments = launches[0]
        grid = max(grid[0] for _, grid, *_ in launches), len(launches)
        call(grid, block, (self.asarray(_words(launches)), np.int64(len(arguments)), np.int64(0)))

    def _replay(self, replays: list[_Replay]) -> None:
        graph, rows = replays[0].graph, [replay.words for replay in replays]
        if list(map(id, rows)) != list(map(id, graph.loaded)):
            table = np.zeros(graph.table.shape, np.int64)
            table[: len(rows)] = rows
            graph.table[...], graph.loaded = self.asarray(table), rows
        graph.launch()


def open_ensemble(name: str, threads: int | None, members: int) -> CpuEnsemble | CudaEnsemble:
    """On the device that `open_device` picks."""
    alone = open_device(name, threads)
    device = CpuEnsemble(threads) if alone.name == "cpu" else CudaEnsemble(members)
    device.note = alone.note
    return device
