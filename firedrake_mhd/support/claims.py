"""Keeping two runs from writing one file at the same time."""

# Not `filelock`: it fails where flock gives ENOLCK or ENOTSUPP, as on some NFS and Cray mounts, and
# its soft lock outlives a killed job if the restart is on another node.

from __future__ import annotations

import contextlib
import fcntl
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from ..errors import SetupError
from .files import naming_failures


@contextlib.contextmanager
def claimed(path: Path, subject: object) -> Iterator[None]:
    """Hold a lock file beside `path`, or refuse `subject` as in use. For one rank alone."""
    marker = path.with_name(f".{path.name}.lock")
    with naming_failures(path):
        while (descriptor := _locked(marker, subject)) is None:
            pass
    try:
        with naming_failures(path):
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, f"{os.getpid()} on {socket.gethostname()}".encode(), 0)
        yield
    finally:
        with contextlib.suppress(OSError):
            if _is_open_as(marker, descriptor):
                marker.unlink()
        os.close(descriptor)


def _locked(marker: Path, subject: object) -> int | None:
    """The open marker, or None if its last holder has just removed it."""
    try:
        descriptor, is_new = os.open(marker, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
    except FileExistsError:
        if marker.is_symlink():
            raise SetupError(f"{marker} is a link, and no lock of a run: delete it") from None
        descriptor, is_new = os.open(marker, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), False
    holder = os.read(descriptor, 300).decode(errors="replace")
    busy = f"{subject} is in use by another run" + f" (process {holder})" * bool(holder)
    complaint = None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        complaint = f"{busy}: wait until that has ended, or write somewhere else"
    except OSError:
        # The file system has no locks, so the marker alone has to tell.
        if not (is_new or _has_ended(holder)):
            complaint = f"{busy}. If that run has been killed, delete {marker}"
    if complaint is None and _is_open_as(marker, descriptor):
        return descriptor
    os.close(descriptor)
    if complaint:
        raise SetupError(complaint)
    return None


def _is_open_as(marker: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(marker.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _has_ended(holder: str) -> bool:
    """Whether a process is known to be gone, which only its own machine can tell."""
    number, _, machine = holder.partition(" on ")
    if machine != socket.gethostname() or not number.isdecimal():
        return False
    try:
        os.getpgid(int(number))
    except ProcessLookupError:
        return True
    return False
