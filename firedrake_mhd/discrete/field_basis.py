"""The basis functions of H on the reference cell."""

from __future__ import annotations

import numpy as np

from .geometry import reference
from .spaces import FieldSpaces


def field_basis(spaces: FieldSpaces, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and curls (point, dof, 3) of the basis functions of all parts, in their order."""
    dimension = spaces.cells.dimension
    values, curls = [], []
    for number, part in enumerate(spaces.parts):
        value, gradient = reference.tabulate(part, points)
        components = (
            slice(dimension + number - 1, dimension + number) if number else slice(dimension)
        )
        full, slopes = np.zeros((*value.shape[:2], 3)), np.zeros((*value.shape[:2], 3, 3))
        full[..., components] = value
        slopes[..., components, :dimension] = gradient
        values.append(full)
        curls.append(slopes[..., [2, 0, 1], [1, 2, 0]] - slopes[..., [1, 2, 0], [2, 0, 1]])
    return np.concatenate(values, axis=1), reference.tidy(np.concatenate(curls, axis=1))


def has_stepwise_curl(spaces: FieldSpaces) -> bool:
    """Whether the curl of H is constant in each cell, but for the terms of axisymmetry."""
    cells = spaces.cells
    points = reference.quadrature(cells.dimension, cells.simplex, spaces.quadrature_degree)[0]
    curls = field_basis(spaces, points)[1]
    return cells.affine and np.allclose(curls, curls[:1], rtol=0, atol=1e-12)
