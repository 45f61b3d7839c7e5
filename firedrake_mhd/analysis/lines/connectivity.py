"""Maps of where the lines go that start on one side of the domain."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from ...discrete.boundary.patches import side_id
from ...discrete.geometry.cells import Cells
from ...discrete.nodal import row_dots, unit_rows
from ...errors import SetupError
from ...meshes import boundary_names
from ..grids import checked_counts, grid_centres
from ..plotting.images import Panel, plot_images
from ..sampling import check_room_for_samples
from ..solution import Solution, cells_of
from .field_lines import REACH, checked_length, ends_of, measures_of
from .seeding import Surface, surface_of
from .tracing import Fate, Tracer, Walker

_SAME = 1e-8


@dataclass(frozen=True)
class Connectivity:
    """What :func:`connectivity` returns. The first index of a map runs along the first coordinate.

    Beside the side, and where no flux crosses it, the numbers are NaN and the flags False.

    Attributes:
        coordinates: By name, the centres of the pixels along each axis.
        normal_field: H's component into the domain.
        other_end: The side that the line leads to, or None if it stays inside.
        is_closed: Whether that is this side.
        is_open: Whether it is another.
        length, twist, squashing: As in :class:`FieldLines`.
        time: The solution's.
    """

    coordinates: dict[str, np.ndarray]
    normal_field: np.ndarray
    other_end: np.ndarray
    is_closed: np.ndarray
    is_open: np.ndarray
    length: np.ndarray
    twist: np.ndarray
    squashing: np.ndarray
    time: float
    _comm: MPI.Comm = field(repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure | None:
        """Draw the maps, and save them to any `path`. Rank 0 gets the figure."""
        kinds = np.where(
            self.is_closed, 0, np.where(self.is_open, np.sign(self.normal_field), np.nan)
        )
        panels = [
            Panel("closed (0), or open with its polarity (±1)", kinds, "signed"),
            Panel("length", self.length, has_spikes=True),
            Panel("twist number", self.twist, "signed", has_spikes=True),
            Panel("squashing factor $Q$", self.squashing, "logarithmic", has_spikes=True),
        ]
        return plot_images(self._comm, self.coordinates, panels, self.time, path)


def connectivity(
    source: Solution, side: Any, pixels: Any = 128, *, max_length: float | None = None
) -> Connectivity:
    """Follow a line from each pixel of a side. Call it on all ranks.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
        side: Its name or id. It has to lie across a coordinate axis, or on a sphere or a circle
            around the origin.
        pixels: Their number in each direction of the map, or one for all.
        max_length: As for :func:`field_lines`.
    """
    cells = cells_of(source)
    counts = checked_counts("pixels", pixels, cells.dimension - 1)
    longest = checked_length(cells, max_length)
    check_room_for_samples(cells.comm, math.prod(counts), 6 * Walker.WALKER_WIDTH)
    tracer = Tracer(source.state)
    facets = tracer.facets
    marker = side_id(side, boundary_names(cells.mesh), facets)
    if marker in facets.axis_ids:
        raise SetupError(f"the side {side!r} is the axis, which no line starts from")
    flags = facets.tagged[marker]
    coordinates, seeds, reach = _pixels(cells, surface_of(tracer, marker), counts, side)

    starts = tracer.cells_of(seeds, reach)
    found = np.flatnonzero(~np.isnan(starts))
    halves, _ = tracer.trace(seeds[found], starts[found], longest, keeps_points=False)
    own = np.unique(np.concatenate(cells.comm.allgather(tracer.side_of_facets[flags])))
    is_here = np.isin(Fate.ON_SIDE - halves[..., Walker.FATE], own)
    near, rows = halves[..., Walker.LENGTH].argmin(axis=1), np.arange(len(found))
    is_foot = is_here[rows, near] & (halves[rows, near, Walker.LENGTH] < 2 * cells.spacing)

    def as_map(values: np.ndarray, missing: Any) -> np.ndarray:
        result = np.full(len(seeds), missing, dtype=values.dtype)
        result[found[is_foot]] = values[is_foot]
        return result.reshape(counts)

    is_closed, leaves = is_here[rows, 1 - near], halves[rows, 1 - near, Walker.FATE] <= Fate.ON_SIDE
    length, twist, squashing = (as_map(values, np.nan) for values in measures_of(halves))
    return Connectivity(
        coordinates=coordinates,
        normal_field=as_map(halves[rows, near, Walker.NORMAL_FIELD], np.nan),
        other_end=as_map(ends_of(tracer, halves)[rows, 1 - near], None),
        is_closed=as_map(is_closed, False),
        is_open=as_map(leaves & ~is_closed, False),
        length=length,
        twist=twist,
        squashing=squashing,
        time=source.time,
        _comm=cells.comm,
    )


def _pixels(
    cells: Cells, surface: Surface, counts: tuple[int, ...], side: Any
) -> tuple[dict[str, np.ndarray], np.ndarray, float]:
    """The map's axes, its points, and how many cells outside the mesh those may lie."""
    from scipy.spatial import KDTree  # Slow to import.

    vertices = surface.corners.reshape(-1, cells.dimension)
    table = np.column_stack([vertices, np.linalg.norm(vertices, axis=1)])
    lows, highs = table.min(axis=0), table.max(axis=0)
    is_constant = highs - lows < _SAME * cells.extent
    if not is_constant.any():
        raise SetupError(
            f"the side {side!r} lies neither across a coordinate axis nor on a sphere around the "
            "origin, so it has no map: give field_lines seeds on it"
        )
    fixed = int(is_constant.argmax())
    if fixed < cells.dimension:
        free = [k for k in range(cells.dimension) if k != fixed]
        names = [cells.geometry.component_names[k] for k in free]
        axes = grid_centres(np.column_stack([lows, highs])[free], counts)
        columns = [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")]
        columns.insert(fixed, np.full(math.prod(counts), lows[fixed]))
        return dict(zip(names, axes, strict=True)), np.column_stack(columns), 1e-6
    spans = {"longitude": (0, 2 * math.pi), "latitude": (-math.pi / 2, math.pi / 2)}
    if cells.dimension == 2:
        del spans["longitude" if cells.geometry.is_axisymmetric else "latitude"]
    axes = grid_centres(np.array(list(spans.values())), counts)
    first, *second = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    columns = [np.cos(first), np.sin(first)]
    if second:
        columns = [*(np.cos(second[0]) * column for column in columns), np.sin(second[0])]
    # The facets cut the sphere, and a line that grazes it would have its foot far from its pixel.
    directions, centres = np.column_stack(columns), surface.corners.mean(axis=1)
    nearest = KDTree(unit_rows(centres)).query(directions)[1]
    heights = row_dots(surface.normals, centres)[nearest]
    radii = np.minimum(np.abs(heights / row_dots(surface.normals[nearest], directions)), highs[-1])
    return dict(zip(spans, axes, strict=True)), radii[:, None] * directions, REACH
