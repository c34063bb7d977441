"""Signals that ask a run to stop, as an exception that can wait until the work is saved."""

import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

# A closed terminal sends SIGHUP. Windows has none.
_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Interrupted(BaseException):
    """A run ends on the signal `number`. `saved` is the file that holds all its work, if any."""

    def __init__(self, number: int, saved: Path | None = None) -> None:
        super().__init__(number, saved)
        self.number, self.saved = number, saved


class Interrupts:
    """A signal raises `Interrupted`; but while `deferred`, the first one only becomes `pending`."""

    def __init__(self, others: Iterable[int] = ()) -> None:
        numbers = (*_STOPS, *others)
        # A shell's background jobs are meant to ignore Ctrl-C, and those of nohup SIGHUP.
        self._numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
        self.deferred, self.pending = False, 0

    def _handle(self, number: int, frame: FrameType | None) -> None:
        # Launchers pass on a signal that their processes also get directly. Only people insist.
        insisting = self.pending == number == signal.SIGINT
        if isinstance(sys.exception(), Interrupted) and not insisting:
            return  # the run is already cleaning up
        self.pending = number
        if insisting or not self.deferred:
            raise Interrupted(number)
        if number == signal.SIGINT:  # print is not safe in a handler
            os.write(2, b"\nStopping once the work is saved. Ctrl-C again stops at once.\n")

    def install(self) -> None:
        """Take the signals, or take them back from a library."""
        if threading.current_thread() is threading.main_thread():
            for number in self._numbers:
                signal.signal(number, self._handle)

    @contextmanager
    def installed(self) -> Iterator[None]:
        before = {number: signal.getsignal(number) for number in self._numbers}
        self.install()
        try:
            yield
        finally:
            for number, handler in before.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, signal.SIG_DFL if handler is None else handler)
