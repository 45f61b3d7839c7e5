"""Field lines in space over the flux through a side, drawn from back to front with no display."""

from __future__ import annotations

import math
import numbers
import os
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cm, colors
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...discrete.boundary.patches import side_id
from ...discrete.geometry.cells import Cells
from ...errors import SetupError, checked_number
from ...meshes import boundary_names
from ..lines.field_lines import FieldLines, checked_length, traced
from ..lines.seeding import Surface, busiest_side, seeds_for, surface_of
from ..lines.tracing import Tracer
from ..solution import Solution, cells_of
from ..views import view_basis
from .figures import draw
from .pieces import refined

_COLOURS = {"closed": "#222222", "open": "#1a9850", "inside": "#e08214"}
_WEDGES = 72
_MOST_LINES = 5000


def plot_field_lines(
    source: Solution,
    lines: int | FieldLines = 60,
    *,
    path: str | os.PathLike[str] | None = None,
    side: Any = None,
    direction: Any = None,
    radius: float | None = None,
) -> Figure | None:
    """Draw field lines in space, over H's component through a side. Call it on all ranks.

    A line is black if both its ends are on one side, green if they are on two, and else orange.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
        lines: A result of :func:`field_lines`, or how many to start on the side, with equal fluxes.
        path: Where to save the picture, replacing any file there.
        side: Its name or id. The default is the one with the strongest flux.
        direction: Towards the observer, as for :func:`line_of_sight`. A plane has y upwards.
        radius: Half the picture's width, around the middle of the side. By default it shows all,
            but no more than three times a shell's inner radius.

    Returns:
        The figure on rank 0, and None on the others.
    """
    cells = cells_of(source)
    if cells.dimension == 1:
        raise SetupError("an interval has no side to draw: plot the lines' points_in_space instead")
    is_plane = cells.dimension == 2 and not cells.geometry.is_axisymmetric
    oblique = (0.45, 0.4, 0.8) if is_plane else (0.45, -0.8, 0.4)
    basis = view_basis(oblique if direction is None else direction, 3, up=1 if is_plane else 2)
    found, surface = lines_over_side(source, lines, side)
    curves = found.points_in_space
    if cells.geometry.is_axisymmetric:
        angles = np.arange(len(curves)) * math.pi * (3 - 5**0.5)
        curves = [_turned(curve, angle) for curve, angle in zip(curves, angles, strict=True)]
    kinds = ["inside" if None in (a, b) else "closed" if a == b else "open" for a, b in found.ends]
    triangles = _triangles(cells, surface, curves)
    if radius is not None:
        checked_number("radius", radius, above=0)
    elif (
        len(triangles)
        and np.ptp(distances := np.linalg.norm(triangles[..., :3], axis=2)) < 1e-6 * distances.max()
    ):
        radius = 3 * distances.max()

    def paint() -> Figure:
        figure = _painted(refined(triangles, 5000), curves, kinds, basis, radius)
        figure.suptitle(f"$t$ = {source.time:.6g}")
        return figure

    return draw(cells.comm, paint, path)


def lines_over_side(source: Solution, lines: Any, side: Any) -> tuple[FieldLines, Surface]:
    """Those lines, or so many, and the side that they are shown over."""
    cells = cells_of(source)
    if not isinstance(lines, FieldLines) and (
        not isinstance(lines, numbers.Integral) or not 0 <= int(lines) <= _MOST_LINES
    ):
        raise SetupError(
            f"lines must be a result of field_lines, or a whole number up to {_MOST_LINES}, "
            f"not {lines!r:.60}"
        )
    tracer = Tracer(source.state)
    facets = tracer.facets
    marker = (
        busiest_side(tracer) if side is None else side_id(side, boundary_names(cells.mesh), facets)
    )
    surface = surface_of(tracer, marker)
    if not isinstance(lines, FieldLines):
        lines = traced(
            tracer, cells, seeds_for(tracer, surface, int(lines)), checked_length(cells, None)
        )
    return lines, surface


def _turned(points: np.ndarray, angle: float) -> np.ndarray:
    cosine, sine = math.cos(angle), math.sin(angle)
    return points @ [[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]


def _triangles(cells: Cells, surface: Surface, curves: list[np.ndarray]) -> np.ndarray:
    """The side in space, as (triangle, corner, coordinates and then the normal field)."""
    rows = np.concatenate([surface.corners, surface.normal_field[..., None]], axis=2)
    if cells.geometry.is_axisymmetric:
        angles = np.linspace(0, 2 * math.pi, _WEDGES + 1)[:, None, None]
        r, z, value = np.moveaxis(rows, 2, 0)
        rings = np.stack(
            np.broadcast_arrays(r * np.cos(angles), r * np.sin(angles), z, value), axis=3
        )
        rows = np.concatenate([rings[:-1], rings[1:]], axis=2).reshape(-1, 4, 4)
    elif cells.dimension == 2:
        heights = np.concatenate(
            [[-cells.extent / 4, cells.extent / 4], *(curve[:, 2] for curve in curves)]
        )
        levels = np.linspace(heights.min(), heights.max(), 21)
        rings = np.array([np.insert(rows, 2, level, axis=2) for level in levels])
        rows = np.concatenate([rings[:-1], rings[1:]], axis=2).reshape(-1, 4, 4)
    return np.concatenate([rows[:, k : k + 3] for k in range(rows.shape[1] - 2)])


def _painted(
    triangles: np.ndarray,
    curves: list[np.ndarray],
    kinds: list[str],
    basis: np.ndarray,
    radius: float | None,
) -> Figure:
    corners, values = triangles[..., :3] @ basis.T, triangles[..., 3].mean(axis=1)
    seen = [curve @ basis.T for curve in curves]
    segments = np.concatenate(
        [np.zeros((0, 3, 3)), *(np.stack([c[:-1], c[1:], c[1:]], axis=1) for c in seen)]
    )
    most = np.abs(values).max(initial=0) or 1
    scale = cm.ScalarMappable(colors.Normalize(-most, most), "RdBu_r")
    inks = colors.to_rgba_array([_COLOURS[kind] for kind in kinds]).repeat(
        [len(c) - 1 for c in seen], axis=0
    )
    # A triangle counts by its farthest corner, so that it does not hide the feet that stand on it.
    order = np.argsort(np.concatenate([corners[..., 2].min(axis=1), segments[..., 2].max(axis=1)]))
    shapes: Any = np.concatenate([corners, segments])[order, :, :2]
    paints = np.concatenate([scale.to_rgba(values) * [0.93, 0.93, 0.93, 1], inks])[order]
    widths = np.repeat([0.4, 0.7], [len(corners), len(segments)])[order]
    figure, axes = plt.subplots(figsize=(8, 6.6), layout="constrained")
    axes.add_collection(
        PolyCollection(
            shapes, facecolors=paints, edgecolors=paints, linewidths=widths, rasterized=True
        )
    )
    axes.autoscale_view()
    if radius is not None and len(corners):
        middle = (corners.min(axis=(0, 1)) + corners.max(axis=(0, 1))) / 2
        axes.set(xlim=middle[0] + [-radius, radius], ylim=middle[1] + [-radius, radius])
    axes.set_aspect("equal")
    axes.set_axis_off()
    for name, (right, up) in zip("xyz", 24 * basis.T[:, :2], strict=True):
        arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            f"${name}$",
            (0.07, 0.08),
            (1.5 * right, 1.5 * up),
            "figure fraction",
            "offset points",
            arrow,
            ha="center",
            va="center",
        )
    if len(corners):
        figure.colorbar(scale, ax=axes, shrink=0.6, label="$H$ into the domain")
    return figure
