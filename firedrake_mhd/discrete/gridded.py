"""Functions on a mesh from arrays on a regular grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from ..errors import SetupError, as_point, on_all_ranks
from .geometry.cells import Cells
from .geometry.overlaps import periodic_directions
from .points import places_of

_SLACK = 1e-6  # Of the grid's size, since coordinates are often stored in single precision.


def from_grid(
    mesh: fd.MeshGeometry,
    values: ArrayLike | Sequence[ArrayLike],
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    at: Literal["cells", "nodes"],
    smooth: bool = False,
) -> fd.Function:
    """Interpolate gridded data, for any entry of a :class:`Primitive`. Call it on all ranks.

    Args:
        mesh: The mesh, which the grid has to cover.
        values: An array whose first index runs along the first coordinate, the same on all ranks.
            A vector has its components along one more axis, or is a tuple of such arrays.
        lower: The least coordinates of the grid's box.
        upper: The greatest.
        at: Whether the values lie at the centres of the grid's cells, or on its nodes, which
            include the box's sides.
        smooth: Cubic instead of linear interpolation. A vector potential needs it, to give a field
            of second order. It overshoots at a jump.

    Raises:
        SetupError: If the shapes do not fit, a value is not finite, or the mesh is not covered.
    """
    from scipy.interpolate import RegularGridInterpolator  # Slow to import.
    from scipy.sparse.linalg import spsolve

    cells = Cells(mesh)
    periodic = periodic_directions(mesh)
    box = np.array(cells.bounding_box())
    with on_all_ranks(mesh.comm):
        ends = checked_box(lower, upper, cells.dimension)
        data = _checked_values(values, cells.dimension, 4 if smooth else 2)
        if at not in ("cells", "nodes"):
            raise SetupError(f'at must be "cells" or "nodes", not {at!r:.60}')
        slack = _SLACK * (ends[1] - ends[0])
        if (box[0] < ends[0] - slack).any() or (box[1] > ends[1] + slack).any():
            spans = [f"from {as_point(low)} to {as_point(high)}" for low, high in (ends, box)]
            raise SetupError("the grid, {}, does not cover the mesh, {}".format(*spans))
    axes = []
    for k, (low, high) in enumerate(ends.T):
        points = np.linspace(low, high, data.shape[k])
        if at == "cells":
            wraps = k in periodic and np.abs(box - ends)[:, k].max() <= slack[k]
            points = low + (high - low) / data.shape[k] * (np.arange(data.shape[k]) + 0.5)
            if wraps or not smooth:
                points = np.pad(points, 1, "reflect", reflect_type="odd")
                data = _extended(data, k, wraps)
        axes.append(points)
    options: dict[str, Any] = {"method": "cubic", "solver": spsolve} if smooth else {}
    interpolant = RegularGridInterpolator(
        axes, data, bounds_error=False, fill_value=None, **options
    )
    space = fd.FunctionSpace(mesh, "CG", 1 + smooth)
    if data.ndim > cells.dimension:
        space = fd.VectorFunctionSpace(mesh, "CG", 1 + smooth, dim=data.shape[-1])
    function = fd.Function(space)
    function.dat.data_wo[:] = interpolant(np.clip(places_of(space), *ends))
    return function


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


def _checked_values(values: Any, dimension: int, least: int) -> np.ndarray:
    is_tuple = isinstance(values, tuple | list) and all(np.ndim(v) == dimension for v in values)
    if is_tuple and len({np.shape(v) for v in values}) > 1:
        raise SetupError(f"the components have different shapes: {[np.shape(v) for v in values]}")
    try:
        data = np.ma.filled(np.ma.stack(values, -1) if is_tuple else np.ma.asarray(values), np.nan)
        data = np.asarray(data).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise SetupError(f"the grid's values must be an array of real numbers: {error}") from None
    if data.ndim < dimension or data.shape[dimension:] not in ((), (2,), (3,)):
        raise SetupError(
            f"on a {dimension}D mesh the values need {dimension} axes, and a last one of length 2 "
            f"or 3 for a vector, but their shape is {data.shape}"
        )
    if min(data.shape[:dimension]) < least:
        raise SetupError(f"the grid needs {least} values in each direction, not {data.shape}")
    for index in np.argwhere(~np.isfinite(data))[:1].tolist():
        raise SetupError(f"the grid's value at the index {index} is {data[tuple(index)]}")
    return data


def _extended(data: np.ndarray, axis: int, wraps: bool) -> np.ndarray:
    """One more layer at each end, for the half cells there. Positive data stay positive."""
    widths = [(k == axis,) * 2 for k in range(data.ndim)]
    if wraps:
        return np.pad(data, np.array(widths, int), "wrap")
    wider = np.pad(data, np.array(widths, int), "reflect", reflect_type="odd")
    if data.min() > 0:
        wider = np.maximum(wider, np.pad(data, np.array(widths, int), "edge") / 4)
    return wider
