"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from ..errors import SetupError, on_all_ranks

_Result = TypeVar("_Result")


class WriteError(OSError):
    """A file that could not be written. Raise it on all ranks."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Turn the system's errors into a WriteError that says which file they are about."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(error.errno, f"cannot write {path}: {reason}") from None


def on_first_rank(comm: MPI.Comm, task: Callable[[], _Result]) -> _Result:
    """Do a task on rank 0, and give its result, or its exception, to all ranks."""
    result = None
    with on_all_ranks(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result)


def checked_path(path: Any) -> Path:
    """A path with ~ expanded, which a later change of the working directory does not move."""
    if not isinstance(path, str | os.PathLike):
        raise SetupError(f"path must be a string or a Path, not {path!r:.60}")
    return Path(os.path.expanduser(path)).absolute()


def make_writable_folder(folder: Path) -> None:
    """Make the folder if need be, and prove that files can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise SetupError(f"cannot write to the folder {folder}: {reason}") from None


def stamp_of(path: Path) -> tuple[int, int, int] | None:
    """What changes when a file is written or replaced, and None if there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def draft_of(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(path.name + ".partial")


@contextmanager
def replacing(path: Path, is_begun: bool = False) -> Iterator[Path]:
    """The draft to write or to finish. Once on the disk it replaces the file, or is deleted."""
    draft = draft_of(path)
    try:
        with naming_failures(path):
            if not is_begun:
                draft.unlink(missing_ok=True)  # It could be a link to another file.
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing_together(comm: MPI.Comm, path: Path) -> Iterator[None]:
    """The same for a draft that is begun, and that all ranks finish. They must fail together."""
    with ExitStack() as stack:
        if comm.rank == 0:
            stack.enter_context(replacing(path, is_begun=True))
        yield
        on_first_rank(comm, stack.close)


def write_atomically(path: Path, text: str) -> None:
    """Replace a text file."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def check_room(path: Path, size: int) -> None:
    """Prove that the disk, the quota and the process's limits have room for a draft of `path`."""
    with naming_failures(path):
        draft_of(path).unlink(missing_ok=True)
        with tempfile.TemporaryFile(dir=path.parent) as trial:
            if hasattr(os, "posix_fallocate"):  # macOS has none.
                try:
                    os.posix_fallocate(trial.fileno(), 0, size)
                except OSError as error:
                    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                        raise
