"""From the words of a command to its exit status."""

from __future__ import annotations

import contextlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import SetupError, SolverError
from ..support.files import WriteError
from . import commands
from .arguments import PROGRAM, parse
from .plotting import plot

_COMMANDS = {
    "run": commands.run,
    "restart": commands.restart,
    "list": commands.list_cases,
    "plot": plot,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Args:
        arguments: The words after the program's name. PETSc has already read its own options from
            the process's command line.
    """
    comm = MPI.COMM_WORLD
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        # PETSc would take a reader that has left, as `head` does, for a crash.
        before = signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        stack.callback(signal.signal, signal.SIGPIPE, before or signal.SIG_IGN)
        if comm.rank:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        status = _status_of(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    if status:
        # PETSc would list, at exit, the options that a failed run never got to use.
        PETSc.Options().setValue("options_left", 0)
    return status


def _status_of(arguments: Sequence[str]) -> int:
    try:
        options = parse(arguments)
        _COMMANDS[options.pop("command")](options)
    except (SetupError, SolverError, OSError) as error:
        _complain("error", ". ".join([str(error), *getattr(error, "__notes__", ())]))
        is_shared = isinstance(error, SetupError | SolverError | WriteError)
        if not is_shared and MPI.COMM_WORLD.size > 1:
            raise  # Perhaps on this rank alone, and an uncaught exception ends all.
        return 2 if isinstance(error, SetupError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except SystemExit as request:
        return int(request.code or 0)
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _complain("warning", message)


def _complain(kind: str, message: Any) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr, flush=True)
