"""Field lines in the plane, as contours of the flux function."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.tri import Triangulation


class FluxContours:
    """Lines with equal flux between them.

    The flux function is fitted on the mesh as it is drawn, cut open along periodic seams, since a
    mean field makes it jump there.

    Args:
        triangles: x, y, H_x and H_y at the corners.
    """

    def __init__(self, triangles: np.ndarray) -> None:
        import scipy.sparse.linalg  # Firedrake does not import it, and it is slow to.

        points, corners = _merged(triangles[..., :2])
        self._mesh = Triangulation(points[:, 0], points[:, 1], corners)
        starts, ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        following = np.roll(triangles, 1, axis=1)
        step = (following - triangles)[..., :2]
        field = (following + triangles)[..., 2:] / 2
        fluxes = (field[..., 0] * step[..., 1] - field[..., 1] * step[..., 0]).ravel()
        nodes = scipy.sparse.identity(len(points), format="csr")
        differences = nodes[ends] - nodes[starts]
        # The small shift fixes the constant, in every connected part.
        laplacian = (differences.T @ differences + 1e-12 * nodes).tocsc()
        factors = scipy.sparse.linalg.splu(
            laplacian, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
        )
        self._flux = factors.solve(differences.T @ fluxes)

    def draw(self, axes: Any, count: int, colour: str) -> None:
        """Draw that many levels."""
        low, high = self._flux.min(), self._flux.max()
        if high > low:
            levels = low + (high - low) * (np.arange(count) + 0.5) / count
            style = {"colors": colour, "linewidths": 0.6, "linestyles": "solid", "alpha": 0.8}
            axes.tricontour(self._mesh, self._flux, levels=levels, **style)


def _merged(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points among the triangles' corners, and each corner's number."""
    points = positions.reshape(-1, 2)
    keys = np.zeros(len(points), dtype=np.int64)
    for coordinate in points.T:
        order = np.argsort(coordinate)
        gaps = np.diff(coordinate[order], prepend=coordinate.min())
        keys *= len(points)
        keys[order] += np.cumsum(gaps > 1e-10 * np.ptp(coordinate))
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], numbers.reshape(-1, 3)
