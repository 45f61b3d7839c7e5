"""Diagnostics against time."""

from __future__ import annotations

import os
from collections.abc import Sequence

from matplotlib.figure import Figure

from ...errors import SetupError
from ..solution import Recorded
from .figures import draw, panels

_DEFAULT = ("kinetic_energy", "magnetic_energy", "min_pressure", "weak_divergence")


def plot_history(
    simulation: Recorded,
    names: str | Sequence[str] = _DEFAULT,
    *,
    path: str | os.PathLike[str] | None = None,
) -> Figure | None:
    """Plot columns of the history against time, one to a panel. Call it on all ranks.

    A positive column that spans more than three orders of magnitude gets a logarithmic axis.

    Args:
        simulation: Whose history to plot.
        names: The columns.
        path: Where to save the picture, replacing any file there.

    Returns:
        The figure on rank 0, and None on the others.
    """
    history = simulation.history
    chosen = [names] if isinstance(names, str) else list(names)
    if not chosen or any(name not in history for name in chosen):
        raise SetupError(f"names must be some of {', '.join(history)}, not {names!r}")

    def paint() -> Figure:
        figure, all_axes = panels(len(chosen), min(len(chosen), 2), (5.0, 3.0))
        for axes, name in zip(all_axes, chosen, strict=True):
            values = history[name]
            axes.plot(history["time"], values, marker="." if len(values) < 30 else None)
            axes.set(xlabel="time $t$", title=name.replace("_", " "))
            axes.grid(alpha=0.3)
            if 0 < 1e3 * values.min() < values.max():
                axes.set_yscale("log")
        return figure

    return draw(simulation.problem.mesh.comm, paint, path)
