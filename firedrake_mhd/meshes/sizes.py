"""The checks of a built-in mesh's numbers and sizes of cells."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import SetupError, on_all_ranks
from ..support.memory import check_fits

# At least what a cell takes in any run, and a section's cell while the first rank builds it.
_BYTES_PER_CELL, _BYTES_TO_BUILD = 2000, 500
_MOST_CELLS = np.iinfo(PETSc.IntType).max // 9  # A quadrilateral has 8 entries in PETSc's cones.
_RESOLVED = 1e-10  # The least size of a cell over its coordinates, which leaves it six digits.
_LENGTHS = 1e-30, 1e30  # A volume's cube then stays within the range of a double.


def checked_count(name: str, value: Any, closes: bool = False) -> int:
    """A number of cells, in a direction that may be periodic."""
    least = 3 if closes else 1
    if not isinstance(value, numbers.Integral) or value < least:
        raise SetupError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def check_count(comm: MPI.Comm, in_section: int, layers: list[int]) -> None:
    """Refuse a mesh that cannot fit."""
    cells = in_section * math.prod(layers)
    subject = f"a mesh of {Decimal(cells):.3g} cells"
    check_fits(comm, cells * _BYTES_PER_CELL, subject, "use fewer cells, or more machines")
    with on_all_ranks(comm):
        if comm.rank == 0:
            subject = f"building a section of {in_section:.3g} cells on one rank"
            check_fits(MPI.COMM_SELF, in_section * _BYTES_TO_BUILD, subject, "use fewer cells")
    if in_section > _MOST_CELLS or cells > comm.size * _MOST_CELLS:
        raise SetupError(f"a mesh of {cells:.3g} cells is more than PETSc's integers can number")


def check_size(direction: str, size: float, coordinate: float) -> None:
    """Refuse cells that doubles cannot hold, at such a distance from the origin."""
    if not _LENGTHS[0] <= size <= _LENGTHS[1]:
        raise SetupError(
            f"the cells' size {direction} is {size:.3g}, which is not between {_LENGTHS[0]:g} and "
            f"{_LENGTHS[1]:g}: choose another unit of length"
        )
    if size < _RESOLVED * coordinate:
        raise SetupError(
            f"the cells' size {direction} is {size:.3g}, which is lost in the round-off of "
            f"coordinates of {coordinate:.3g}: use larger cells, or move the origin"
        )


def checked_coordinates(name: str, given: Any) -> np.ndarray:
    """Those of the layers of nodes in one direction."""
    complaint = f"{name} must be at least two finite numbers that rise, not {given!r:.60}"
    try:
        places = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise SetupError(complaint) from None
    if places.ndim != 1 or len(places) < 2 or not np.isfinite(places).all():
        raise SetupError(complaint)
    sizes, distances = np.diff(places), np.maximum(np.abs(places[1:]), np.abs(places[:-1]))
    if sizes.min() <= 0:
        raise SetupError(complaint)
    for k in (sizes.argmin(), sizes.argmax(), (sizes / distances).argmin()):
        check_size(f"between {name}", sizes[k], distances[k])
    return places
