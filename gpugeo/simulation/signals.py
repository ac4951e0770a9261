"""Ctrl-C and SIGTERM: at once during a step, which is simply dropped, and never during a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gpugeo.device.communicator import Communicator
from gpugeo.errors import Interrupted


class Signals:
    """Runs within an ensemble heed its signals, and like ranks look only between steps."""

    _holder: "Signals | None" = None

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._received: int | None = None
        self._open = False
        self._heeded = self

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._received = number
        if self._open:
            self._open = False
            raise Interrupted(number)

    @contextmanager
    def held(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        if Signals._holder or not is_main:
            self._heeded = Signals._holder if is_main and Signals._holder else self
            yield
            return
        numbers = signal.SIGINT, signal.SIGTERM
        Signals._holder, before = self, [signal.signal(n, self._handle) for n in numbers]
        try:
            yield
        finally:
            Signals._holder = None
            for number, handler in zip(numbers, before, strict=True):
                signal.signal(number, handler or signal.SIG_DFL)

    def check(self) -> None:
        if received := max(self._comm.gather(self._heeded._received or 0)):
            raise Interrupted(received)

    @contextmanager
    def admitted(self) -> Iterator[None]:
        """Several ranks must stop together, so they look only between steps."""
        self._open = self._comm.size == 1
        try:
            self.check()
            yield
        finally:
            self._open = False
