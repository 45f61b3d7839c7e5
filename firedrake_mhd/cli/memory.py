"""Refusing a mesh that cannot fit, before building it."""

from __future__ import annotations

from decimal import Decimal

from mpi4py import MPI

from ..cases import Case
from ..support.memory import check_fits, gigabytes

BYTES_PER_NODE = {
    "interval": 2_000,
    "triangle": 4_000,
    "quadrilateral": 6_000,
    "tetrahedron": 16_000,
    "hexahedron": 5_000,
}
# A frame has its own values at each corner of each cell.
CORNERS_PER_NODE = {
    "interval": 2,
    "triangle": 6,
    "quadrilateral": 4,
    "tetrahedron": 24,
    "hexahedron": 8,
}
BYTES_PER_CORNER, BYTES_PER_RANK = 600, 280_000_000


def needed_memory(case: Case, ranks: int) -> int:
    """About the bytes that a run takes on all its ranks together, with its frames."""
    per_node = BYTES_PER_NODE[case.shape] + BYTES_PER_CORNER * CORNERS_PER_NODE[case.shape]
    return ranks * BYTES_PER_RANK + int(case.node_count()) * per_node


def check_memory(case: Case, comm: MPI.Comm) -> None:
    """Raise a SetupError if the case needs more memory than all of the job's machines have."""
    ranks = f", fewer ranks (each takes {gigabytes(BYTES_PER_RANK)} GB)" * (comm.size > 1)
    subject = f"a mesh of {Decimal(case.node_count()):.3g} nodes"
    remedy = f"use fewer --cells{ranks}, or more machines"
    check_fits(comm, needed_memory(case, comm.size), subject, remedy)
