"""Pictures of arrays on a regular grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure
from mpi4py import MPI

from ...errors import SetupError
from .figures import draw, panels

_DECADES = 4


class Panel(NamedTuple):
    """One array, with the kind of its scale, which can leave out the most extreme values."""

    title: str
    values: np.ndarray
    scale: Literal["linear", "signed", "logarithmic"] = "linear"
    has_spikes: bool = False


def plot_images(
    comm: MPI.Comm,
    coordinates: Mapping[str, np.ndarray],
    shown: Sequence[Panel],
    time: float,
    path: Any,
) -> Figure | None:
    """Curves over one coordinate, or colours over two."""
    if not coordinates:
        raise SetupError("on an interval the result is one number, which makes no picture")

    def paint() -> Figure:
        spans = [np.ptp(axis) or 1 for axis in coordinates.values()]
        shape = float(np.clip(spans[-1] / spans[0], 0.4, 2.5)) if len(spans) == 2 else 0.6
        size = (4.4 / shape**0.5 + 1.9, 4.4 * shape**0.5 + 0.8)
        figure, all_axes = panels(len(shown), min(len(shown), 2), size)
        for axes, panel in zip(all_axes, shown, strict=True):
            axes.set(
                title=panel.title, **dict(zip(("xlabel", "ylabel"), coordinates, strict=False))
            )
            norm, palette = _scale(panel)
            if len(spans) == 1:
                axes.plot(*coordinates.values(), panel.values)
                axes.set_yscale("log" if isinstance(norm, colors.LogNorm) else "linear")
                continue
            values = np.maximum(panel.values, norm.vmin)
            mesh = axes.pcolormesh(
                *coordinates.values(), values.T, norm=norm, cmap=palette, rasterized=True
            )
            axes.set(box_aspect=shape, facecolor="0.7")
            figure.colorbar(mesh, ax=axes, shrink=0.85)
        figure.suptitle(f"$t$ = {time:.6g}")
        return figure

    return draw(comm, paint, path)


def _scale(panel: Panel) -> tuple[Any, str]:
    finite = panel.values[np.isfinite(panel.values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    if panel.has_spikes and len(finite):
        low, high = np.quantile(finite, [0.01, 0.99])
    if panel.scale == "signed":
        most = max(-low, high) or 1
        return colors.Normalize(-most, most), "RdBu_r"
    if panel.scale == "linear":
        return colors.Normalize(low, high), "viridis"
    # The first pixels inside a silhouette are faint, and should not set the scale.
    faint = np.quantile(finite[finite > 0], 0.02) if high > 0 else 0
    if high <= 10 * faint:
        return colors.Normalize(low, high), "inferno"
    return colors.LogNorm(max(faint, high / 10**_DECADES), high), "inferno"
