"""The handling of Ctrl-C (SIGINT) and SIGTERM, which must never stop a run during a write.

A signal during a step interrupts at once, and the unfinished step is dropped. At any other time it
is recorded, and interrupts when the next step begins.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gpugeo.device.communicator import Communicator
from gpugeo.errors import Interrupted

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """Turns the signals to one run or ensemble into `Interrupted`, raised where that is safe.

    The ranks of an MPI run must stop together, so they stop only between steps. So do the members
    of an ensemble, which read the signal that the ensemble's own instance has recorded.
    """

    _installed: "Signals | None" = None
    """The instance whose handler is installed, of which a process has at most one"""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._signal_number: int | None = None
        """The last signal that this instance's handler got"""
        self._interrupts_at_once = False
        self._receiver = self
        """The instance whose signal counts: this one, or that of the ensemble around it"""

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._signal_number = number
        if self._interrupts_at_once:
            # A second signal must not interrupt the clean-up after the first.
            self._interrupts_at_once = False
            raise Interrupted(number)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Record signals within the block, for `raise_if_received` and `interruptible` to raise."""
        # Python lets only the main thread install a handler.
        if threading.current_thread() is not threading.main_thread():
            self._receiver = self
            yield
            return
        if Signals._installed:
            self._receiver = Signals._installed
            yield
            return
        previous_handlers = {
            number: signal.signal(number, self._handle) for number in _STOP_SIGNALS
        }
        Signals._installed = self
        try:
            yield
        finally:
            Signals._installed = None
            for number, handler in previous_handlers.items():
                # A handler that was not installed from Python is reported as None.
                signal.signal(number, handler or signal.SIG_DFL)

    def raise_if_received(self) -> None:
        """Raise `Interrupted` on all ranks if any of them has had a signal. Collective."""
        number = max(self._comm.gather(self._receiver._signal_number or 0))
        if number:
            raise Interrupted(number)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Raise for a deferred signal, and in a serial run let a new one interrupt the block."""
        self._interrupts_at_once = self._comm.size == 1
        try:
            self.raise_if_received()
            yield
        finally:
            self._interrupts_at_once = False
