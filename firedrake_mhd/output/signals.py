"""Turning signals into a request to stop, for as long as a run lasts."""

from __future__ import annotations

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

_ALWAYS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# These are left to a script's own handler, and ignored if they were, as SIGHUP is under nohup.
_UNLESS_HANDLED = (signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU, signal.SIGCONT)


@dataclass
class StopRequest:
    """The signals that this rank has received.

    Attributes:
        number: That of the one which stops the run, or 0.
        warnings: How many SIGCONT. Open MPI's mpiexec sends one half a second before it kills its
            ranks, and SIGTERM only a quarter of a second before.
        is_urgent: Whether Ctrl-C has come twice.
    """

    number: int = 0
    warnings: int = 0
    is_urgent: bool = False

    def note(self, number: int, _: Any) -> None:
        """The signal handler. A second Ctrl-C does not wait."""
        if number == signal.SIGCONT:
            self.warnings += 1
        elif number == self.number == signal.SIGINT:
            self.is_urgent = True
            raise KeyboardInterrupt
        else:
            self.number = number


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Note signals instead of dying of them, and then put the old handlers back."""
    request = StopRequest()
    # Python's signal module cannot see or restore a handler from C, such as PETSc's.
    pointer = ctypes.c_void_p
    library = ctypes.pythonapi
    get_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int)(("PyOS_getsig", library))
    set_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int, pointer)(("PyOS_setsig", library))
    # Python starts by ignoring SIGPIPE, and PETSc then takes it for a crash.
    handlers: dict[signal.Signals, Any] = dict.fromkeys((*_ALWAYS, signal.SIGPIPE), request.note)
    for number in _UNLESS_HANDLED:
        present = signal.getsignal(number)
        handlers[number] = request.note if present in (signal.SIG_DFL, None) else present
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                restore.callback(set_handler, number, get_handler(number))
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield request


def ending(number: int) -> BaseException:
    """What ends a script as the signal would have. `except Exception` does not catch it."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
