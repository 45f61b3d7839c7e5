"""Recognising a mesh that is a product of three intervals' meshes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from .cells import Cells

_SAME = 1e-9  # Coordinates that differ by less than this share of the box are one.


@dataclass(frozen=True)
class Axis:
    """One direction of a box.

    Attributes:
        planes: The coordinates of the cells' faces, both ends included.
    """

    planes: np.ndarray
    periodic: bool

    @property
    def nodes(self) -> int:
        """The number of distinct planes."""
        return len(self.planes) - self.periodic

    @property
    def is_even(self) -> bool:
        """Whether the cells are equally wide."""
        widths = np.diff(self.planes)
        return bool(np.ptp(widths) < 1e-6 * widths.mean())

    def index(self, coordinates: np.ndarray) -> np.ndarray:
        """The number of the nearest plane."""
        return np.searchsorted(self.planes[1:] + self.planes[:-1], 2 * coordinates) % self.nodes


def box_axes(cells: Cells) -> list[Axis] | None:
    """The axes, if the hexahedra fill a box along the coordinates. Call it on all ranks."""
    if cells.simplex or cells.dimension != 3 or not cells.affine:
        return None
    comm = cells.comm
    vertices = cells.vertices
    axes = []
    lower, upper = cells.bounding_box()
    diagonals = np.ptp(vertices, axis=1).prod(axis=1).sum()
    # Each cell fills its own bounding box, and together they fill the mesh's.
    if not np.allclose([comm.allreduce(diagonals), np.prod(upper - lower)], cells.volume, 1e-7, 0):
        return None
    for k, tolerance in enumerate(_SAME * (upper - lower)):
        coordinates = vertices[..., k]
        planes = np.unique(np.concatenate(comm.allgather(np.unique(coordinates))))
        planes = planes[np.diff(planes, prepend=-np.inf) > tolerance]
        ends = np.stack([abs(coordinates - end) <= tolerance for end in planes[[0, -1]]], axis=-1)
        at_both_ends = cells.sum_at_nodes(ends).all(axis=1).any()
        axes.append(Axis(planes, bool(comm.allreduce(at_both_ends, op=MPI.LOR))))
    return axes
