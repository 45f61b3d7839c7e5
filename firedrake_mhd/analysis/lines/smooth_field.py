"""H as a continuous field of degree 1, with what a line needs of its derivatives.

The element itself jumps between cells, where a line could come to a halt, and on hexahedra it is of
first order.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.geometry.cells import Cells
from ...discrete.nodal import vertex_measure
from ...discrete.nodal_gradient import NodalGradient
from ...model.calculus import lifted
from ...state import StateView
from ..recovery import shown_field, update_shown


class Column(IntEnum):
    """Where each quantity starts in a node's row."""

    FIELD = 0
    CURRENT = 3
    GRADIENT = 6  # Of each component in turn.
    ACROSS = 15  # H's rate of the third coordinate of a 2D mesh: H_z, or H_θ / r.
    NODE_WIDTH = 16


def field_at_nodes(state: StateView) -> np.ndarray:
    """Rows of H and of its curl, at the owned nodes. Call it on all ranks."""
    cells = state.spaces.cells
    field, current = shown_field(state)
    update_shown(state, [field])
    if state.spaces.is_lowest_on_hexahedra:
        return np.hstack([field.dat.data_ro, current.dat.data_ro])
    lumped, both = vertex_measure(cells.mesh), fd.as_vector([*lifted(field), *current])
    sums = fd.assemble(fd.dot(both, fd.TestFunction(cells.nodal_vectors(6))) * lumped)
    weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped)
    return sums.dat.data_ro / weights.dat.data_ro[:, None]


def with_derivatives(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """All columns, from those two."""
    field, gradient = rows[:, :3].copy(), NodalGradient(cells)
    across: Any = field[:, 2]
    if cells.geometry.is_axisymmetric:
        on_axis = cells.is_on_axis(cells.node_radii)
        field[on_axis, ::2] = 0
    slopes = np.zeros((len(rows), 3, 3))
    for k, component in enumerate(field.T):
        slopes[:, k, : cells.dimension] = gradient(component)
    if cells.geometry.is_axisymmetric:
        # The components of a separation are those in the frame that turns with the line.
        radii = np.where(on_axis, 1, cells.node_radii)[:, None]
        spread, across = np.where(on_axis[:, None], slopes[:, ::2, 0], field[:, ::2] / radii).T
        slopes[:, 2, 0] -= across
        slopes[:, 2, 2] = spread
        slopes[on_axis, 1, 0] = 0
    return np.column_stack([field, rows[:, 3:], slopes.reshape(-1, 9), across])


def weak_flux(state: StateView) -> np.ndarray:
    """The flux of H out through the boundary that the scheme conserves, at the owned nodes."""
    spaces = state.spaces
    slope = lifted(fd.grad(fd.TestFunction(spaces.cells.nodal_space)))
    return fd.assemble(fd.dot(lifted(state.magnetic_field), slope) * spaces.dx).dat.data_ro
