"""The part of a nodal vector that varies from node to node, and its growth in the velocity."""

from __future__ import annotations

import math

import numpy as np

from ...discrete.geometry.cells import Cells

_INTERVAL = 4  # Steps between two looks.
_DOMINANT = 0.1  # The rough part's least share of the velocity. White noise has about 0.4.
_NOTICEABLE = 1e-4  # Its least share of the gas's fastest signal.
_GROWTH = 10.0


def rough_part(cells: Cells, whole: np.ndarray) -> np.ndarray:
    """What three high-pass filters leave of the owned nodes' rows."""
    values = np.zeros((cells.layout.size, whole.shape[1]))
    rough = values[: len(whole)]
    rough[:] = whole
    counts = cells.sum_at_nodes(np.ones(cells.local_nodes.shape))[:, None]
    for _ in range(3):  # Each pass takes two orders off what is smooth.
        cells.layout.update(values)
        corners = values[cells.local_nodes]
        rough[:] = cells.sum_at_nodes(corners - corners.mean(axis=1, keepdims=True)) / counts
    return rough


def root_mean_squares(cells: Cells, mass: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    """Those of nodal rows, weighted by a column of masses."""
    sums = cells.comm.allreduce(np.array([(mass * part**2).sum() for part in (*parts, np.ones(1))]))
    return np.sqrt(sums[:-1] / sums[-1])


class NoiseGrowth:
    """Tells a mode at the cells' scale, which grows while it stays rough, from a jump."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._steps = 0
        self._least = math.inf

    def look(self, velocity: np.ndarray, mass: np.ndarray, signal_speed: float) -> float:
        """Take note of a step. Returns the rough part's size if it has grown so, and else 0."""
        self._steps += 1
        if self._steps % _INTERVAL:
            return 0.0
        rough = rough_part(self._cells, velocity)
        size, whole = root_mean_squares(self._cells, mass, rough, velocity)
        self._least = min(self._least, size) if size > _DOMINANT * whole else math.inf
        return size if size > max(_GROWTH * self._least, _NOTICEABLE * signal_speed) else 0.0
