"""Ctrl-C and SIGTERM: at once during a step, which is simply dropped, and never during a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gpugeo.device.communicator import Communicator
from gpugeo.errors import Interrupted


class Signals:
    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._received: int | None = None
        self._open = False

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._received = number
        if self._open:
            self._open = False
            raise Interrupted(number)

    @contextmanager
    def held(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = [signal.signal(number, self._handle) for number in numbers]
        try:
            yield
        finally:
            for number, handler in zip(numbers, before, strict=True):
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def admitted(self) -> Iterator[None]:
        """Several ranks must stop together, so they look only between steps."""
        self._open = self._comm.size == 1
        try:
            if received := max(self._comm.gather(self._received or 0)):
                raise Interrupted(received)
            yield
        finally:
            self._open = False
