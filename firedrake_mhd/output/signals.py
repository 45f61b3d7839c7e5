"""Turning signals into a request to stop, for as long as a run lasts."""

from __future__ import annotations

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

# mpiexec follows SIGTERM with SIGKILL within seconds, but only passes SIGUSR1 on.
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@dataclass
class StopRequest:
    """The number of the signal that this rank has received, or 0."""

    number: int = 0

    def note(self, number: int, _: Any) -> None:
        """The signal handler. A second Ctrl-C does not wait."""
        if number == self.number == signal.SIGINT:
            raise KeyboardInterrupt
        self.number = number


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Note signals instead of dying of them, and then put the old handlers back."""
    request = StopRequest()
    # Python's signal module cannot see or restore a handler from C, such as PETSc's.
    pointer, library = ctypes.c_void_p, ctypes.pythonapi
    get_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int)(("PyOS_getsig", library))
    set_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int, pointer)(("PyOS_setsig", library))
    with ExitStack() as restore:
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            restore.callback(set_handler, number, get_handler(number))
            previous = signal.signal(number, request.note)
            restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield request


def ending(number: int) -> BaseException:
    """What ends a script as the signal would have. `except Exception` does not catch it."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
