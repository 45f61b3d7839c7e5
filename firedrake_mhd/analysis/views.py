"""The direction of an observer, and the axes of the picture that it sees."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..discrete.gridded.axes import checked_box
from ..discrete.nodal import unit_rows, widened
from ..errors import SetupError


def checked_window(window: Any, dimension: int) -> np.ndarray:
    """The lower and the upper corner of the part of a picture to show."""
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise SetupError(f"window must be a lower and an upper corner, not {window!r:.60}")
    return checked_box(window[0], window[1], dimension)


def view_basis(direction: Any, dimension: int, up: int = 2) -> np.ndarray:
    """Unit rows to the right, upwards, and towards the observer. `up` numbers an axis."""
    names = {
        sign + name: factor * axis
        for name, axis in zip("xyz", np.eye(dimension), strict=False)
        for sign, factor in (("", 1), ("+", 1), ("-", -1))
    }
    try:
        given = (
            names[direction.lower()]
            if isinstance(direction, str)
            else np.array(direction, dtype=float, ndmin=1)
        )
    except (KeyError, TypeError, ValueError):
        given = np.zeros(0)
    if given.shape != (dimension,) or not np.isfinite(given).all() or not given.any():
        axes = ", ".join(f'"{name}"' for name in "xyz"[:dimension])
        raise SetupError(
            f"direction must be {dimension} finite components that are not all 0, or one of the "
            f"axes {axes} with any sign, not {direction!r:.60}"
        )
    towards = unit_rows(widened(given / np.abs(given).max(), 3))
    right = np.cross(np.eye(3)[up], towards)
    right = unit_rows(
        right if np.linalg.norm(right) > 1e-9 else np.cross(np.eye(3)[up - 1], towards)
    )
    return np.array([right, np.cross(towards, right), towards]) + 0.0
