"""Field lines through given points, and what each of them tells."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...discrete.geometry.cells import Cells
from ...discrete.nodal import row_dots
from ...errors import SetupError, as_point, checked_number
from ..sampling import check_room_for_samples, checked_points
from ..solution import Solution, cells_of
from .paraview import write_lines
from .tracing import Fate, Tracer, Walker

REACH = 0.25  # In cells. A seed on a curved boundary can lie outside its facets.
_LONGEST = 10  # In units of the mesh's extent.


@dataclass(frozen=True)
class FieldLines:
    """What :func:`field_lines` returns. Each attribute has an entry for each seed.

    Attributes:
        points: Arrays (point, coordinate), which run along the field. They go on through a periodic
            side, and so leave the box.
        points_in_space: The same as (x, y, z). Beside a 1D or 2D mesh they move with the field's
            other components. A section's seeds have y = 0.
        strength: Arrays of ‖H‖ at those points.
        length: The length in space.
        ends: The sides that the line starts and ends on, by name or else by id. None means inside:
            at a null, after `max_length`, or back at the seed.
        returns: Whether it has come back to its seed, or on a 2D mesh to that seed's coordinates.
            It is then one turn.
        twist: The twist number, ∫ j · H / (4π H²) dl.
        squashing: The squashing factor Q, which is at least 2. NaN unless both ends are on sides.
    """

    points: list[np.ndarray]
    points_in_space: list[np.ndarray]
    strength: list[np.ndarray]
    length: np.ndarray
    ends: list[tuple[Any, Any]]
    returns: np.ndarray
    twist: np.ndarray
    squashing: np.ndarray
    _cells: Cells = field(repr=False)

    def __len__(self) -> int:
        return len(self.points)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save them for ParaView, replacing any .vtp file of that name. Call it on all ranks."""
        lines = self.points_in_space
        if self._cells.geometry.is_axisymmetric:  # As the frames are: the axis is y.
            lines = [line[:, [0, 2, 1]] * [1, 1, -1] for line in lines]
        of_lines = {"length": self.length, "twist": self.twist, "squashing": self.squashing}
        of_lines["is_open"] = np.array([float(a != b and None not in (a, b)) for a, b in self.ends])
        write_lines(self._cells.comm, path, lines, {"strength": self.strength}, of_lines)


def field_lines(
    source: Solution, seeds: ArrayLike, *, max_length: float | None = None
) -> FieldLines:
    """Follow H both ways from some points. Call it on all ranks, which all get every line.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
        seeds: One row of coordinates for each line.
        max_length: How far to go each way. The default is ten times the mesh's extent.

    Raises:
        SetupError: If a seed is outside the mesh.
    """
    cells = cells_of(source)
    places = checked_points(seeds, cells.dimension, "seeds")
    longest = checked_length(cells, max_length)
    across = cells.extent / cells.spacing
    check_room_for_samples(cells.comm, len(places), 100 * across)
    return traced(Tracer(source.state), cells, places, longest)


def traced(tracer: Tracer, cells: Cells, seeds: np.ndarray, max_length: float) -> FieldLines:
    """The same with a tracer that is set up."""
    starts = tracer.cells_of(seeds, REACH)
    for number in np.flatnonzero(np.isnan(starts))[:1]:
        raise SetupError(
            f"the seed {as_point(seeds[number])}, number {number}, is outside the mesh"
        )
    halves, rows = tracer.trace(seeds, starts, max_length, keeps_points=True)
    returns = halves[:, 1, Walker.FATE] == Fate.RETURNED
    rows = rows[(rows[:, 1] >= 0) | ~returns[rows[:, 0].astype(int)]]
    x, y, z, third, strength = rows[:, 2:].T
    if cells.geometry.is_axisymmetric:
        x, y, z = x * np.cos(third), x * np.sin(third), y
    elif cells.dimension < 3:
        z = third
    cuts = rows[:, 0].searchsorted(np.arange(len(seeds) + 1))

    def split(values: np.ndarray) -> list[np.ndarray]:
        return [values[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False)]

    length, twist, squashing = measures_of(halves)
    return FieldLines(
        points=split(rows[:, 2 : 2 + cells.dimension].copy()),
        points_in_space=split(np.column_stack([x, y, z])),
        strength=split(strength.copy()),
        length=length,
        ends=[(first, last) for first, last in ends_of(tracer, halves)],
        returns=returns,
        twist=twist,
        squashing=squashing,
        _cells=cells,
    )


def checked_length(cells: Cells, max_length: float | None) -> float:
    """The user's, or the default."""
    if max_length is None:
        return _LONGEST * cells.extent
    return checked_number("max_length", max_length, above=0)


def ends_of(tracer: Tracer, halves: np.ndarray) -> np.ndarray:
    """The names of the sides, or None, as (line, end)."""
    fates = halves[..., Walker.FATE].astype(int)
    names = np.array([*tracer.sides, None], dtype=object)
    return names[np.where(fates <= Fate.ON_SIDE, Fate.ON_SIDE - fates, -1)]


def measures_of(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The length, the twist and the squashing factor of each line."""
    counts = np.ones((len(halves), 2))
    counts[halves[:, 1, Walker.FATE] == Fate.RETURNED, 0] = 0
    length, twist = ((counts * halves[..., k]).sum(axis=1) for k in (Walker.LENGTH, Walker.TWIST))
    # The map between the ends takes two separations (u, v) at one to (U, V) at the other.
    (u, big_u), (v, big_v) = (
        halves[..., k : k + 3].swapaxes(0, 1) for k in (Walker.FIRST, Walker.SECOND)
    )
    with np.errstate(all="ignore"):
        norm = row_dots(u, u) * row_dots(big_v, big_v) + row_dots(v, v) * row_dots(big_u, big_u)
        norm -= 2 * row_dots(u, v) * row_dots(big_u, big_v)
        areas = np.linalg.norm([np.cross(u, v), np.cross(big_u, big_v)], axis=2).prod(axis=0)
        has_feet = (halves[..., Walker.FATE] <= Fate.ON_SIDE).all(axis=1)
        return (
            length,
            twist / (4 * math.pi),
            np.where(has_feet, np.maximum(norm / areas, 2), np.nan),
        )
