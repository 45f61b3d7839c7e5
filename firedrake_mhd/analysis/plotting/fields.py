"""Pictures of the solution: lines in 1D, colours in 2D, and a slice in 3D."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ...discrete.geometry.cells import Cells
from ...errors import SetupError
from ..quantities import expression_of, label_of
from ..solution import Solution
from ..views import checked_window
from . import pieces
from .figures import draw, panels
from .flux_contours import FluxContours
from .sections import section_of

_DEFAULT = ("density", "pressure", "speed", "magnetic_pressure")
_CELLS_WITH_VISIBLE_INSIDES = 100_000


def plot_fields(
    simulation: Solution,
    quantities: Any = _DEFAULT,
    *,
    path: str | os.PathLike[str] | None = None,
    field_lines: int = 0,
    plane: tuple[str, float] | None = None,
    title: str | None = None,
    limits: Sequence[tuple[float, float]] | None = None,
    window: Sequence[Sequence[float]] | None = None,
) -> Figure | None:
    """Plot scalar quantities of the present state, one to a panel. Call it on all ranks.

    Each cell is drawn with its own values, so jumps and noise in H are not smoothed away.

    Args:
        simulation: Whose state to plot, or a loaded :class:`Frame`.
        quantities: Names such as "density", or scalar UFL: one, a sequence, or a dictionary whose
            keys are the panels' titles.
        path: Where to save the picture, replacing any file there.
        field_lines: How many field lines to draw over a 2D mesh. True draws 20.
        plane: Where to cut the mesh, such as `("z", 0.5)`. That gives a slice in 3D and a line in
            2D. By default a 3D mesh is cut half way up, and a thin strip along its middle. In 3D,
            `("radius", 2)` gives a map of a sphere, and `("longitude", 0)` a meridional plane, with
            that longitude, in radians, on the right.
        title: Words to put before the time.
        limits: The least and the greatest value of each panel's scale.
        window: The lower and the upper corner of the part of the picture to show.

    Returns:
        The figure on rank 0, and None on the others.
    """
    cells = simulation.state.spaces.cells
    labels, expressions = _labelled(simulation, quantities)
    if not isinstance(field_lines, numbers.Integral) or field_lines < 0:
        raise SetupError(f"field_lines must be a whole number, at least 0, not {field_lines!r}")
    if field_lines and (cells.dimension != 2 or plane is not None):
        raise SetupError(
            "field lines are drawn on whole 2D meshes only: in 3D use plot_field_lines"
        )
    if limits is not None and np.shape(limits) != (len(labels), 2):
        raise SetupError(
            f"limits needs a pair for each of the {len(labels)} panels, not {limits!r}"
        )
    heading = f"{title}, " * bool(title) + f"$t$ = {simulation.time:.6g}"
    names = [f"${name}$" for name in cells.geometry.component_names[: cells.dimension]]
    section = None if field_lines else section_of(cells, plane)
    degree = _degree(simulation, cells)
    values, simplices = pieces.evaluate(cells, expressions, degree)
    if section is None:
        shown = _gathered(cells, pieces.split(values, simplices))
    else:
        shown, names = _gathered(cells, section.cut(values, simplices)), section.labels
        heading += f", {section.caption}"
    ends = None if window is None else checked_window(window, len(names))
    if field_lines:
        field = simulation.state.magnetic_field
        if cells.geometry.is_axisymmetric:
            field = cells.geometry.radius * field
        in_plane = _gathered(cells, pieces.split(*pieces.evaluate(cells, [field[0], field[1]], 1)))

    def paint() -> Figure:
        if not len(shown):
            raise SetupError(f"the plane {plane} does not meet the mesh")
        flat = _within(shown if section is None else section.flattened(shown), ends)
        if len(names) == 1:
            figure = _curves(flat, labels, names[0], limits)
        else:
            lines = FluxContours(_within(in_plane, ends)) if field_lines else None
            count = 20 if field_lines is True else field_lines
            figure = _maps(flat, labels, names, lines, count, limits, ends)
        figure.suptitle(heading)
        return figure

    return draw(cells.comm, paint, path)


def _labelled(simulation: Solution, quantities: Any) -> tuple[list[str], list[Any]]:
    if isinstance(quantities, Mapping):
        given = list(quantities.values())
    else:
        several = isinstance(quantities, Sequence) and not isinstance(quantities, str)
        given = list(quantities) if several else [quantities]
    expressions = [expression_of(simulation, quantity) for quantity in given]
    if not expressions or any(expression.ufl_shape for expression in expressions):
        raise SetupError('plot_fields takes one or more scalars, such as "speed" or "velocity_x"')
    if isinstance(quantities, Mapping):
        return list(map(str, quantities)), expressions
    return [label_of(simulation, quantity) for quantity in given], expressions


def _degree(simulation: Solution, cells: Cells) -> int:
    """Corners alone would miss what a field of degree 2 does inside a cell."""
    visible = cells.comm.allreduce(cells.count) <= _CELLS_WITH_VISIBLE_INSIDES
    return 2 if simulation.state.spaces.degree == 2 and visible else 1


def _gathered(cells: Cells, local: np.ndarray) -> np.ndarray:
    return np.concatenate(cells.comm.gather(local) or [local])


def _within(shown: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    """The pieces that reach into a window."""
    if ends is None:
        return shown
    places = shown[..., : ends.shape[1]]
    inside = ((places.max(axis=1) > ends[0]) & (places.min(axis=1) < ends[1])).all(axis=1)
    if not inside.any():
        raise SetupError("the window does not meet the mesh")
    return shown[inside]


def _columns(count: int) -> int:
    return count if count < 4 else 2 if count == 4 else 3


def _curves(segments: np.ndarray, labels: list[str], coordinate: str, limits: Any) -> Figure:
    segments = np.take_along_axis(segments, np.argsort(segments[..., 0])[..., None], axis=1)
    segments = segments[np.argsort(segments[..., 0].sum(axis=1))]
    points = segments.reshape(-1, segments.shape[2])
    holes = segments[1:, 0, 0] - segments[:-1, 1, 0] > 1e-6 * np.ptp(points[:, 0])
    points = np.insert(points, 2 * np.flatnonzero(holes) + 2, np.nan, axis=0)
    figure, all_axes = panels(len(labels), _columns(len(labels)), (4.6, 3.2))
    for axes, label, values in zip(all_axes, labels, points.T[1:], strict=True):
        axes.plot(points[:, 0], values, linewidth=1.2)
        axes.set(xlabel=coordinate, title=label)
        axes.grid(alpha=0.3)
    for axes, (low, high) in zip(all_axes, () if limits is None else limits, strict=False):
        axes.update_datalim([(points[0, 0], low), (points[0, 0], high)])
        axes.autoscale_view()
    return figure


def _maps(
    triangles: np.ndarray,
    labels: list[str],
    names: list[str],
    lines: FluxContours | None,
    count: int,
    limits: Any,
    ends: np.ndarray | None,
) -> Figure:
    # Matplotlib blends the corners' colours, not their values, which shows on large triangles.
    x, y, *columns = pieces.refined(triangles, 10_000).reshape(-1, triangles.shape[2]).T
    mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    x_range, y_range = [(x.min(), x.max()), (y.min(), y.max())] if ends is None else ends.T
    aspect = np.ptp(y_range) / np.ptp(x_range)
    shape = float(np.clip(aspect, 1 / 6, 6))
    size = (4 / shape**0.5 + 1.6, 4 * shape**0.5 + 0.8)
    per_row = len(labels) if shape > 1.8 else min(2, len(labels)) if shape < 0.7 else None
    figure, all_axes = panels(len(labels), per_row or _columns(len(labels)), size)
    ranges = columns if limits is None else np.array(limits, dtype=float)
    for axes, label, values, spanned in zip(all_axes, labels, columns, ranges, strict=True):
        finite = spanned[np.isfinite(spanned)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        signed = min(-low, high) > 0.1 * max(-low, high) and "log" not in label
        if signed:
            low, high = -max(-low, high), max(-low, high)
        colours = axes.tripcolor(
            mesh,
            values,
            shading="gouraud",
            cmap="RdBu_r" if signed else "viridis",
            vmin=low,
            vmax=high,
            rasterized=True,
        )
        if lines:
            lines.draw(axes, count, "black" if signed else "white")
        axes.set(xlabel=names[0], ylabel=names[1], title=label)
        axes.set(xlim=x_range, ylim=y_range, box_aspect=shape)
        bar = axes.inset_axes((1 + 0.03 * shape**0.5, 0, 0.04 * shape**0.5, 1))
        figure.colorbar(colours, cax=bar)
    return figure
