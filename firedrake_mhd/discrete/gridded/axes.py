"""The axes of a grid, from the ways in which `from_grid` is told of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import SetupError

SLACK = 1e-6  # Of the grid's size, since coordinates are often stored in single precision.
POLAR = {"colatitude": (0.0, math.pi), "latitude": (-math.pi / 2, math.pi / 2)}
_ANGLES = {**POLAR, "longitude": (0.0, 2 * math.pi)}
SPHERICAL = ("radius", *_ANGLES)
# The mesh's coordinate that a name stands for, by the mesh's dimension.
COLUMNS = {1: {"x": 0}, 2: {"x": 0, "y": 1, "r": 0, "z": 1}, 3: {"x": 0, "y": 1, "z": 2}}


@dataclass(frozen=True, eq=False)
class Axis:
    """One direction of a grid.

    Attributes:
        name: Its coordinate.
        points: Where the values lie, in their order.
        low, high: Its ends, which are beyond the points if those are the centres of cells.
    """

    name: str
    points: np.ndarray
    low: float
    high: float

    @property
    def slack(self) -> float:
        """How well the coordinates are known."""
        return SLACK * (self.high - self.low)

    @property
    def closes(self) -> bool:
        """Whether it is a longitude that goes all round, with or without a repeated column."""
        gap = 2 * math.pi - np.ptp(self.points)
        return self.name == "longitude" and gap <= 1.01 * np.abs(np.diff(self.points)).max()


def axis_names(axes: Any, dimension: int) -> list[str]:
    """The checked names, from a string of letters, a name, several names, or a mapping."""
    if axes is None:
        return list("xyz"[:dimension])
    known = [*COLUMNS[dimension], *SPHERICAL * (dimension > 1)]
    names = [axes] if axes in SPHERICAL or not np.iterable(axes) else list(axes)
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise SetupError(f"on a {dimension}D mesh, axes are among {known}, not {names!r:.60}")
    if len({name in SPHERICAL for name in names}) > 1:
        raise SetupError(f"axes must be all spherical or all Cartesian, not {names}")
    meanings = {COLUMNS[dimension].get(name, name.removeprefix("co")) for name in names}
    if len(meanings) < len(names):
        raise SetupError(f"the axes {names} have one direction twice")
    return names


def checked_axes(
    names: list[str], axes: Any, counts: tuple[int, ...], lower: Any, upper: Any, at: Any
) -> list[Axis]:
    """For an array with these numbers of values."""
    is_listed = isinstance(axes, Mapping)
    at = "nodes" if at is None and is_listed else at
    if at not in ("cells", "nodes"):
        raise SetupError(f'at must be "cells" or "nodes", not {at!r:.60}')
    ends: Any = [None] * len(names)
    if lower is not None or upper is not None or not (is_listed or set(names) <= set(_ANGLES)):
        ends = checked_box(lower, upper, len(names)).T
    found = []
    for name, count, own in zip(names, counts, ends, strict=True):
        if is_listed:
            points, span = _listed(name, axes[name], count, at)
        else:
            span = _ANGLES[name] if own is None else own
            points = np.linspace(span[0], span[1], count + (at == "cells"))
            points = (points[1:] + points[:-1]) / 2 if at == "cells" else points
        axis = Axis(name, points, *map(float, span if own is None else own))
        if points.min() < axis.low - axis.slack or points.max() > axis.high + axis.slack:
            raise SetupError(f"the axis {name} has coordinates beyond lower or upper")
        if name in _ANGLES:
            _check_angles(axis)
        found.append(axis)
    return found


def checked_box(lower: Any, upper: Any, dimension: int) -> np.ndarray:
    """The two corners as rows."""
    try:
        ends = np.array([np.ravel(lower), np.ravel(upper)], dtype=float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2, dimension) or not (np.isfinite(ends).all() and (ends[0] < ends[1]).all()):
        raise SetupError(
            f"lower and upper must be {dimension} finite coordinates each, with lower below upper, "
            f"not {lower!r:.40} and {upper!r:.40}"
        )
    return ends


def _listed(name: str, given: Any, count: int, at: str) -> tuple[np.ndarray, Any]:
    """The points and the ends, from the coordinates of the values or of their cells' edges."""
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise SetupError(f"the axis {name} needs an array of numbers, not {given!r:.60}") from None
    if points.shape not in [(count,), *[(count + 1,)] * (at == "cells")]:
        raise SetupError(
            f"the axis {name} has {count} values, but its coordinates have the shape "
            f'{points.shape}. The edges of cells need at="cells"'
        )
    steps = np.diff(points)
    if not (np.isfinite(points).all() and ((steps > 0).all() or (steps < 0).all())):
        raise SetupError(f"the coordinates of the axis {name} must be finite, and rise or fall")
    span = points[[0, -1]]
    if len(points) > count:
        points = points[:-1] + steps / 2
    elif at == "cells":
        span += steps[[0, -1]] * [-0.5, 0.5]
    return points, np.sort(span)


def _check_angles(axis: Axis) -> None:
    least, most = POLAR.get(axis.name, (axis.points.min(), axis.points.min() + 2 * math.pi))
    if axis.points.min() < least - axis.slack or axis.points.max() > most + axis.slack:
        raise SetupError(
            f"the {axis.name} runs from {axis.low:g} to {axis.high:g}, which is more than a "
            "sphere has: give it in radians"
        )
