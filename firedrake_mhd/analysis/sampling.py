"""The solution at points, as NumPy arrays."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..discrete.points import at_points
from ..errors import SetupError
from ..support.memory import check_fits
from .quantities import expression_of
from .solution import Solution

_PIECE = 2**18  # Points that are located at once. Firedrake takes some 500 bytes for each.


def sample(simulation: Solution, quantity: Any, points: ArrayLike) -> np.ndarray:
    """Evaluate a quantity at points. Call it on all ranks, with the same points.

    Args:
        simulation: Whose present state to sample, or a loaded :class:`Frame`.
        quantity: A name such as "density" or "magnetic_field", or a UFL expression.
        points: One row of coordinates for each point. In 1D plain numbers do too.

    Returns:
        One value, or one row, for each point, on every rank. NaN outside the mesh.
    """
    mesh = simulation.problem.mesh
    expression = expression_of(simulation, quantity)
    places = checked_points(points, mesh.geometric_dimension)
    check_room_for_samples(mesh.comm, len(places), math.prod(expression.ufl_shape))
    values = np.empty((len(places), *expression.ufl_shape))
    for rows, piece in in_pieces(mesh, expression, len(places), places.__getitem__):
        values[rows] = piece
    return values


def in_pieces(
    mesh: Any, expression: Any, count: int, places_of: Callable[[slice], np.ndarray]
) -> Iterator[tuple[slice, np.ndarray]]:
    """The rows and the values of some points at a time, on every rank."""
    for start in range(0, count, _PIECE):
        rows = slice(start, min(start + _PIECE, count))
        places = places_of(slice(0, 0) if mesh.comm.rank else rows)
        values = np.empty((rows.stop - start, *expression.ufl_shape))
        values[: len(places)] = at_points(mesh, expression, places)
        mesh.comm.Bcast(values)
        yield rows, values


def check_room_for_samples(comm: Any, count: int, width: float) -> None:
    """Refuse so many rows of so many doubles, if every rank cannot have them."""
    needed = comm.size * count * math.ceil(8 * width)
    each = " on every rank" * (comm.size > 1)
    subject = f"a sample of {Decimal(count):.3g} points{each}"
    check_fits(comm, needed, subject, "ask for fewer points or quantities")


def sample_line(
    simulation: Solution, quantity: Any, start: ArrayLike, end: ArrayLike, *, count: int = 200
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate a quantity at evenly spaced points of a line. Call it on all ranks.

    Args:
        simulation: Whose present state to sample.
        quantity: A name such as "density" or "magnetic_field", or a UFL expression.
        start: The first point.
        end: The last point.
        count: The number of points.

    Returns:
        The points, one to a row, and what :func:`sample` gives for them.
    """
    if not isinstance(count, numbers.Integral) or count < 2:
        raise SetupError(f"count must be a whole number, at least 2, not {count!r}")
    first, last = checked_points([start, end], simulation.problem.mesh.geometric_dimension)
    width = 2 * len(first) + math.prod(expression_of(simulation, quantity).ufl_shape)
    check_room_for_samples(simulation.problem.mesh.comm, int(count), width)
    points = np.linspace(first, last, count)
    return points, sample(simulation, quantity, points)


def checked_points(points: Any, dimension: int, name: str = "points") -> np.ndarray:
    """Rows of coordinates, or a SetupError."""
    complaint = f"{name} must be rows of {dimension} finite coordinates, not {points!r:.60}"
    try:
        places = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise SetupError(complaint) from None
    if places.ndim < 2 and (dimension == 1 or places.size in (0, dimension)):
        places = places.reshape(-1, dimension)
    if places.shape[1:] != (dimension,) or not np.isfinite(places).all():
        raise SetupError(complaint)
    return places
