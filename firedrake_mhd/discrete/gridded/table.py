"""An array on some axes, as a function of the position."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...errors import SetupError, as_point
from ...model import spherical
from ..nodal import widened
from .axes import COLUMNS, POLAR, SPHERICAL, Axis

_LEAST_SHARE = 5 / 8  # Of the least value, below which positive data are not extrapolated.
_RESOLVED = 1.5  # The largest third difference of smooth data, over the largest first one.
_PLAIN_JUMP = 4  # By how much a seam has to be rougher than any other place, to have a jump.


class Table:
    """Nothing here communicates.

    Args:
        axes: Those of the data. Spherical ones give a vector spherical components.
        data: The values, with any components last. NaN marks those that are masked.
        dimension: That of the mesh. In 2D, a polar angle makes that an (r, z) section.
        smooth: Cubic instead of linear interpolation.
    """

    def __init__(self, axes: list[Axis], data: np.ndarray, dimension: int, smooth: bool) -> None:
        self.shape, self.smooth = data.shape[len(axes) :], smooth
        self._dimension = dimension
        self._is_section = dimension == 2 and any(axis.name in POLAR for axis in axes)
        self._is_spherical = axes[0].name in SPHERICAL
        if self._is_spherical and self.shape not in ((), (3,)):
            raise SetupError("on spherical axes a vector needs three components")
        self._given = axes
        self._masked = np.isnan(data).reshape(*data.shape[: len(axes)], -1).any(axis=-1)
        data = _filled(data, self._masked)
        self.axes: list[Axis] = []
        for axis in axes:
            k = len(self.axes)
            if axis.points[0] > axis.points[-1]:
                axis, data = dataclasses.replace(axis, points=axis.points[::-1]), np.flip(data, k)
            if axis.closes:
                axis, data = _closed(axis, data, k)
            if self._is_section and axis.name == "longitude":
                data = np.trapezoid(data, axis.points, axis=k) / np.ptp(axis.points)
            else:
                self.axes.append(axis)
        self._data = data

    def coordinate(self, axis: Axis, places: np.ndarray) -> np.ndarray:
        """That of an axis, from the mesh's coordinates along the last axis."""
        if not self._is_spherical:
            return places[..., COLUMNS[self._dimension][axis.name]]
        values = spherical.coordinate(axis.name, self._in_space(places))
        if axis.name == "longitude":
            start = (axis.low + axis.high) / 2 - math.pi
            return (values - start) % (2 * math.pi) + start
        return values

    def check_covers(self, ranges: np.ndarray) -> None:
        """Refuse rows of the least and the greatest coordinates of a mesh, if they are outside."""
        ends = np.array([[axis.low for axis in self.axes], [axis.high for axis in self.axes]])
        slack = np.array([axis.slack for axis in self.axes])
        if (ranges[0] < ends[0] - slack).any() or (ranges[1] > ends[1] + slack).any():
            grid, mesh = (f"from {as_point(low)} to {as_point(top)}" for low, top in (ends, ranges))
            names = ", ".join(axis.name for axis in self.axes)
            raise SetupError(f"the grid, {grid}, does not cover the mesh, {mesh}, in {names}")

    def check_unmasked(self, places: np.ndarray) -> None:
        """Refuse a place at which all the values around it are masked."""
        from scipy import ndimage  # Slow to import.

        if not self._masked.any():
            return
        indices = np.array([self._indices(axis, places) for axis in self._given])
        known = ndimage.map_coordinates(1.0 - self._masked, indices, order=1, mode="nearest")
        for row in np.flatnonzero(known < 1e-9)[:1]:
            raise SetupError(
                f"the grid's value at the index {np.rint(indices[:, row]).astype(int).tolist()} is "
                f"masked, but the mesh needs it at {as_point(places[row])}"
            )

    def spans(self, corners: np.ndarray) -> np.ndarray:
        """How many of the grid's cells lie across each of (cell, corner, coordinate)."""
        counts = []
        for axis in self.axes:
            count = np.ptp(self._indices(axis, corners), axis=1)
            counts.append(np.minimum(count, len(axis.points) - count) if axis.closes else count)
        return np.max(counts, axis=0)

    def interpolant(
        self, wrapped: Sequence[Axis] = (), bounded: bool = True, smooth: bool = False
    ) -> Interpolant:
        """Which joins the ends of some axes, and keeps data positive or between 0 and 1."""
        return Interpolant(self, self._data, wrapped, bounded, 3 if smooth or self.smooth else 1)

    def is_resolved(self) -> bool:
        """Whether a cubic would not overshoot. A jump's third difference is twice its size."""
        along = range(len(self.axes))
        if min(self._data.shape[k] for k in along) < 4:
            return False
        first, third = (max(np.abs(np.diff(self._data, n, k)).max() for k in along) for n in (1, 3))
        return bool(third < _RESOLVED * first)

    def jumps(self, axis: Axis) -> bool:
        """Whether the values of an axis's cells plainly do not go on from one end to the other."""
        data = np.moveaxis(self._data, self.axes.index(axis), 0)
        if len(data) < 4:
            return False
        bends = np.diff(np.concatenate([data, data[:3]]), 3, axis=0).reshape(len(data), -1)
        sizes = np.linalg.norm(bends, axis=1)
        return bool(sizes[-3:].max() > _PLAIN_JUMP * sizes[:-3].max())

    def on_mesh(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Interpolated rows, with the components that the mesh's vectors have."""
        if not (self._is_spherical and self.shape):
            return values
        values = spherical.to_cartesian(values, self._in_space(places))
        return values[:, [0, 2, 1]] if self._is_section else values

    def _in_space(self, places: np.ndarray) -> np.ndarray:
        if not self._is_section:
            return widened(places, 3)
        r, z = np.moveaxis(places, -1, 0)
        return np.stack([np.abs(r), np.zeros_like(r), z], axis=-1)

    def _indices(self, axis: Axis, places: np.ndarray) -> np.ndarray:
        order = np.argsort(axis.points)
        return np.interp(self.coordinate(axis, places), axis.points[order], order)


class Interpolant:
    """A product of splines, found one axis at a time, so its cost grows as the data do."""

    def __init__(
        self, table: Table, data: np.ndarray, wrapped: Sequence[Axis], bounded: bool, degree: int
    ) -> None:
        from scipy.interpolate import NdBSpline, make_interp_spline  # Slow to import.

        self._table = table
        along = tuple(range(len(table.axes)))
        least, most = data.min(axis=along), data.max(axis=along)
        self._bounds = (
            np.where(bounded & (least >= 0), _LEAST_SHARE * least, -np.inf),
            np.where(bounded & (least >= 0) & (most <= 1), 1, np.inf),
        )
        knots = []
        for k, axis in enumerate(table.axes):
            points = axis.points
            if axis in wrapped or axis.closes:
                period = axis.high - axis.low
                count = len(points) - axis.closes
                # A spline forgets its ends within a few points.
                turns, rows = np.divmod(np.arange(-3 * degree, count + 3 * degree + 1), count)
                points, data = points[rows] + period * turns, data.take(rows, axis=k)
            spline = make_interp_spline(points, data, degree, axis=k)
            data = np.moveaxis(spline.c, 0, k)
            knots.append(spline.t)
        self._spline = NdBSpline(tuple(knots), np.ascontiguousarray(data), degree)

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """The values at rows of the mesh's coordinates. They are constant beyond the grid."""
        table = self._table
        columns = [np.clip(table.coordinate(a, places), a.low, a.high) for a in table.axes]
        return table.on_mesh(np.clip(self._spline(np.column_stack(columns)), *self._bounds), places)


def _closed(axis: Axis, data: np.ndarray, k: int) -> tuple[Axis, np.ndarray]:
    """A longitude that ends with its first column again."""
    start = axis.points[0]
    count = int((axis.points < start + 2 * math.pi - axis.slack).sum())
    points = np.append(axis.points[:count], start + 2 * math.pi)
    return Axis(axis.name, points, start, points[-1]), data.take([*range(count), 0], axis=k)


def _filled(data: np.ndarray, masked: np.ndarray) -> np.ndarray:
    """With the nearest value in place of each masked one."""
    from scipy import ndimage  # Slow to import.

    if masked.all():
        raise SetupError("all of the grid's values are masked")
    if not masked.any():
        return data
    nearest = ndimage.distance_transform_edt(masked, return_distances=False, return_indices=True)
    return data[tuple(nearest)]
