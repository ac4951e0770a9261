"""The emulated GPU's state: counters, memory, streams, events and graph capture."""

import threading
from collections import Counter

import numpy as np


class EmulationError(Exception):
    """On a real GPU this would have been a wrong result, a crash or a hang."""


class OutOfMemoryError(MemoryError):
    pass


class Machine:
    def __init__(self):
        self.reset()

    def reset(self, seed=0, memory=2 * 10**9, sanitise=False):
        self.counts = Counter()
        """launches (of kernels, graphs or array operations), synchronisations and bytes moved"""
        self.downloads = []
        """Each one's bytes, and whether it ran beside the main stream"""
        self.random = np.random.default_rng(seed)
        self.memory, self.allocated, self.allocation_limit = memory, 0, memory
        self.sanitise = sanitise
        self.clock = 0
        self.main_stream = Stream()
        self._local = threading.local()

    @property
    def streams(self):
        return vars(self._local).setdefault("streams", [self.main_stream])

    def forbid_in_capture(self, what):
        if self.streams[-1].captured is not None:
            raise EmulationError(f"{what} while a graph is being captured")

    def operate(self):
        """An array operation: it allocates, so a graph could not replay it safely."""
        self.forbid_in_capture("an array operation")
        self.launch()

    def launch(self):
        self.counts["launches"] += 1
        self.clock += 1

    def synchronise(self):
        self.forbid_in_capture("a synchronisation")
        self.counts["synchronisations"] += 1

    def download(self, array, stream=None):
        self.forbid_in_capture("a copy to the host")
        stream = stream or self.streams[-1]
        if stream.non_blocking and stream.seen < array.born:
            raise EmulationError("a copy on a side stream does not wait for its array's kernels")
        if not stream.non_blocking:
            self.synchronise()
        self.counts["bytes_down"] += array.nbytes
        self.downloads.append((array.nbytes, stream.non_blocking))

    def allocate(self, size):
        if self.allocated + size > self.allocation_limit:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.allocated += size

    def release(self, size):
        self.allocated = max(self.allocated - size, 0)


class Stream:
    def __init__(self, non_blocking=False):
        self.non_blocking, self.seen, self.captured = non_blocking, 0, None

    def __enter__(self):
        machine.streams.append(self)
        return self

    def __exit__(self, *_):
        machine.streams.pop()

    def begin_capture(self):
        if self is machine.main_stream or self.captured is not None:
            raise EmulationError("capture needs a stream of its own that is not yet capturing")
        self.captured = []

    def end_capture(self):
        graph, self.captured = Graph(self.captured), None
        return graph

    def wait_event(self, event):
        self.seen = max(self.seen, event.clock)

    def synchronize(self):
        machine.synchronise()


class Event:
    def __init__(self, disable_timing=False):
        self.clock = 0

    def record(self):
        self.clock = machine.clock


class Graph:
    def __init__(self, launches):
        self._launches = launches

    def launch(self):
        machine.forbid_in_capture("a graph launch")
        machine.launch()
        machine.counts["graphs"] += 1
        for launch in self._launches:
            launch()


class Device:
    def __init__(self, device=None):
        assert device in (None, 0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


machine = Machine()
