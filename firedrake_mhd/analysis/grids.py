"""The solution on a regular grid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..discrete.gridded.axes import checked_box
from ..errors import SetupError
from .quantities import expression_of
from .sampling import check_room_for_samples, in_pieces
from .solution import Solution


@dataclass(frozen=True)
class GridSample:
    """What :func:`sample_grid` returns. `grid[name]` is one of its arrays.

    Attributes:
        values: By name, arrays whose first index runs along the first coordinate. A vector has its
            components along one more axis. They are NaN outside the mesh.
        coordinates: By name, the centres of the grid's cells along each axis.
        inside: False at the points outside the mesh.
        bounds: The ends of the grid's box, as (axis, 2).
        time: The solution's.
    """

    values: dict[str, np.ndarray]
    coordinates: dict[str, np.ndarray]
    inside: np.ndarray
    bounds: np.ndarray
    time: float

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The arrays with the names of their axes, for `xarray.Dataset`."""
        axes = (*self.coordinates, "component", "direction")
        return {name: (axes[: array.ndim], array) for name, array in self.values.items()}


def sample_grid(
    simulation: Solution,
    quantities: Any,
    shape: int | Sequence[int],
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> GridSample:
    """Evaluate quantities at the centres of a regular grid's cells. Call it on all ranks.

    Args:
        simulation: Whose present state to sample, or a loaded :class:`Frame`.
        quantities: A name such as "density", several, or a dictionary of names or UFL.
        shape: The number of cells in each direction, or one for all.
        lower: The least coordinates of the grid's box. The default is the mesh's.
        upper: The greatest.

    Raises:
        SetupError: If the arrays, which every rank gets, would not fit in the memory.
    """
    cells = simulation.state.spaces.cells
    if not isinstance(quantities, Mapping):
        given = quantities if isinstance(quantities, list | tuple) else [quantities]
        quantities = {q if isinstance(q, str) else f"value_{k}": q for k, q in enumerate(given)}
    expressions = {name: expression_of(simulation, q) for name, q in quantities.items()}
    counts = checked_counts("shape", shape, cells.dimension)
    total = math.prod(counts)
    widths = [math.prod(e.ufl_shape) for e in expressions.values()]
    # The mask takes a byte a point, and in 1D the coordinates count too.
    check_room_for_samples(cells.comm, total, sum(widths) + 1 / 8 + 2 * (cells.dimension == 1))
    box = [
        own if end is None else end
        for end, own in zip((lower, upper), cells.bounding_box(), strict=True)
    ]
    bounds = checked_box(box[0], box[1], cells.dimension).T
    axes = grid_centres(bounds, counts)

    def places_of(rows: slice) -> np.ndarray:
        indices = np.unravel_index(np.arange(rows.start, rows.stop), counts)
        return np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])

    columns = [
        e[index] if index else e for e in expressions.values() for index in np.ndindex(e.ufl_shape)
    ]
    together = ufl.as_vector([simulation.state.density, *columns])
    values = {name: np.empty((*counts, *e.ufl_shape)) for name, e in expressions.items()}
    inside = np.empty(counts, dtype=bool)
    for rows, piece in in_pieces(cells.mesh, together, total, places_of):
        density, *blocks = np.hsplit(piece, np.cumsum([1, *widths])[:-1])
        inside.reshape(-1, 1)[rows] = np.isfinite(density)
        for array, block in zip(values.values(), blocks, strict=True):
            array.reshape(total, -1)[rows] = block
    coordinates = dict(zip(cells.geometry.component_names, axes, strict=False))
    return GridSample(values, coordinates, inside, bounds, simulation.time)


def checked_counts(name: str, given: Any, dimension: int) -> tuple[int, ...]:
    """The cells of a grid in each direction, from those or from one number for all."""
    counts = [given] * dimension if isinstance(given, numbers.Integral) else given
    is_whole = np.shape(np.array(counts, dtype=object)) == (dimension,) and all(
        isinstance(count, numbers.Integral) and int(count) > 0 for count in counts
    )
    if not is_whole:
        raise SetupError(f"{name} must be {dimension} positive whole numbers, not {given!r:.60}")
    return tuple(map(int, counts))


def grid_centres(bounds: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """Those of its cells along each axis, for its ends as (axis, 2)."""
    return [np.linspace(a, b, 2 * n + 1)[1::2] for (a, b), n in zip(bounds, counts, strict=True)]
