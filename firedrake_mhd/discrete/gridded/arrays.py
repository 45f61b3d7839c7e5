"""Functions on a mesh from arrays on a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from ...errors import SetupError, on_all_ranks
from ..geometry.cells import Cells
from .axes import axis_names, checked_axes
from .function import Gridded
from .table import Table


def from_grid(
    mesh: fd.MeshGeometry,
    values: ArrayLike | Sequence[ArrayLike],
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    at: Literal["cells", "nodes"] | None = None,
    axes: Sequence[str] | Mapping[str, ArrayLike] | None = None,
    smooth: bool = False,
) -> fd.Function:
    """Interpolate gridded data, for any entry of a :class:`Primitive`. Call it on all ranks.

    Args:
        mesh: The mesh, which the grid has to cover.
        values: An array with one index for each of the axes, the same on all ranks. A vector has
            its components along one more axis, or is a tuple of such arrays.
        lower: The least coordinates of the grid's box. Angles go round the sphere by default.
        upper: The greatest.
        at: Whether the values lie at the centres of the grid's cells, or on its nodes, which
            include the box's sides.
        axes: The coordinates that the indices run along, by default all of the mesh's: letters
            such as "xy", or some of "radius", "colatitude", "latitude" and "longitude", in radians.
            A mapping from those names to arrays gives uneven axes, and needs no box and no `at`.
        smooth: Cubic instead of linear interpolation. It overshoots at a jump. An initial field
            or its potential gets it anyway, unless the data have one.

    Raises:
        SetupError: If the shapes do not fit, a value is not finite, or the mesh is not covered.
    """
    cells = Cells(mesh)
    corners = cells.vertices.reshape(-1, cells.dimension)
    with on_all_ranks(mesh.comm):
        names = axis_names(axes, cells.dimension)
        data = _checked_values(values, len(names), 4 if smooth else 2)
        found = checked_axes(names, axes, data.shape[: len(names)], lower, upper, at)
        table = Table(found, data, cells.dimension, bool(smooth))
        coordinates = np.array([table.coordinate(axis, corners) for axis in table.axes])
        own = [coordinates.min(axis=1, initial=np.inf), -coordinates.max(axis=1, initial=-np.inf)]
    ranges = np.min(mesh.comm.allgather(own), axis=0) * [[1], [-1]]
    with on_all_ranks(mesh.comm):
        table.check_covers(ranges)
        table.check_unmasked(corners)
    function = Gridded.of(mesh, table)
    function.fill()
    return function


def _checked_values(values: Any, axes: int, least: int) -> np.ndarray:
    """A new array of floats, with NaN for what is masked."""
    is_tuple = isinstance(values, tuple | list) and all(np.ndim(v) == axes for v in values)
    if is_tuple and len({np.shape(v) for v in values}) > 1:
        raise SetupError(f"the components have different shapes: {[np.shape(v) for v in values]}")
    try:
        masked = np.ma.stack(values, -1) if is_tuple else np.ma.asarray(values)
        data = np.asarray(masked.data).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise SetupError(f"the grid's values must be an array of real numbers: {error}") from None
    if data.ndim < axes or data.shape[axes:] not in ((), (2,), (3,)):
        raise SetupError(
            f"the values need {axes} axes, and a last one of length 2 or 3 for a vector, but their "
            f"shape is {data.shape}" + ': name fewer ones, as in axes="xy"' * (0 < data.ndim < axes)
        )
    if min(data.shape[:axes]) < least:
        raise SetupError(f"the grid needs {least} values in each direction, not {data.shape}")
    mask = np.ma.getmaskarray(masked)
    for index in np.argwhere(~np.isfinite(data) & ~mask)[:1].tolist():
        raise SetupError(f"the grid's value at the index {index} is {data[tuple(index)]}")
    data[mask] = np.nan
    return data
