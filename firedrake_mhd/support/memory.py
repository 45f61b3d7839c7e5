"""How much memory a job has, and refusing what cannot fit before it is tried."""

from __future__ import annotations

import os
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from mpi4py import MPI

from ..errors import SetupError


def check_fits(comm: MPI.Comm, needed: int, subject: str, remedy: str) -> None:
    """Raise a SetupError on all ranks if their machines together have fewer bytes than that."""
    available = sum(dict(comm.allgather((MPI.Get_processor_name(), memory_limit()))).values())
    if needed > available:
        raise SetupError(
            f"{subject} needs about {gigabytes(needed)} GB of memory, but there are "
            f"{gigabytes(available)} GB: {remedy}"
        )


def memory_limit(root: Path = Path("/")) -> int:
    """The bytes that this machine has, or that its control groups allow if that is less."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = (_read(path).strip() for path in _limit_files(root))
    return min([physical, *(int(limit) for limit in limits if limit.isdigit())])


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's group and of those above it, in both versions of cgroups."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def gigabytes(size: int) -> str:
    """A size, for a message."""
    return f"{Decimal(size) / 10**9:,.1f}" if size < 10**18 else f"{Decimal(size) / 10**9:.2g}"
