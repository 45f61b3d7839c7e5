"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from .errors import SetupError, on_all_ranks

_Result = TypeVar("_Result")


def on_first_rank(comm: MPI.Comm, task: Callable[[], _Result]) -> _Result:
    """Do a task on rank 0, and give its result, or its exception, to all ranks."""
    result = None
    with on_all_ranks(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result)


def checked_path(path: Any) -> Path:
    """A path that a later change of the working directory does not move."""
    if not isinstance(path, str | os.PathLike):
        raise SetupError(f"path must be a string or a Path, not {path!r:.60}")
    return Path(path).absolute()


def make_writable_folder(folder: Path) -> None:
    """Make the folder if need be, and prove that files can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise SetupError(f"cannot write to the folder {folder}: {reason}") from None


def draft_of(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(path.name + ".partial")


def publish(path: Path) -> None:
    """Replace a file by its draft, once that is on the disk."""
    with draft_of(path).open("r+b") as draft:
        os.fsync(draft.fileno())
    draft_of(path).replace(path)


def write_atomically(path: Path, text: str) -> None:
    """Replace a text file."""
    draft_of(path).write_text(text, encoding="utf-8")
    publish(path)
