"""One vector for all parts of H."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.geometry.facets import BoundaryFacets
from ..discrete.geometry.layout import Layout, first_numbers, global_numbers
from ..discrete.spaces import FieldSpaces


class FieldNumbering:
    """Each rank's owned degrees of freedom of H, part after part, and then ghosts.

    Attributes:
        slices: Where each part lies among the owned rows.
        layout: The rows. Arrays have two more at the end, which padding cells point to.
        paired: How many of a cell's first degrees of freedom lie in memory two by two.
        covariant: The owned rows whose values are a field times a length.
        free: False at the owned rows that H × n = 0 fixes.
        to_pointwise: Takes a scaled vector's entries to values of H, times the root of the
            domain's volume.
    """

    def __init__(self, spaces: FieldSpaces, boundary: BoundaryNodes) -> None:
        cells = spaces.cells
        ends = np.cumsum([0] + [part.node_set.size for part in spaces.parts])
        self.slices = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.owned = int(ends[-1])
        self._spaces = spaces
        self._first = first_numbers(cells.comm, self.owned)[cells.comm.rank]
        self.layout = Layout(cells.comm, self.owned, self._global_numbers())
        adjacent = np.all(self.dofs[:, 1::2] == self.dofs[:, :-1:2] + 1, axis=0)
        own_pairs = spaces.parts[0].finat_element.space_dimension() // 2
        self.paired = 2 * cells.comm.allreduce(int(np.cumprod(adjacent)[:own_pairs].sum()), MPI.MIN)
        walls = boundary.normal_field_facets
        self.free = (
            np.concatenate([on_facets(part, boundary.facets, walls) for part in spaces.parts]) == 0
        )
        self.covariant = self.slices[0] if cells.dimension > 1 else slice(0)
        self.to_pointwise = np.sqrt(cells.volume / self._dof_volumes()).astype(np.float32)

    @functools.cached_property
    def dofs(self) -> np.ndarray:
        """The rows of each owned cell's degrees of freedom. Ask for it on all ranks."""
        return self.layout.local(self._global_numbers())

    def _global_numbers(self) -> np.ndarray:
        spaces = self._spaces
        return np.hstack(
            [
                global_numbers(part, self._first + rows.start)[spaces.cells.dofs(part)]
                for part, rows in zip(spaces.parts, self.slices, strict=True)
            ]
        )

    def _dof_volumes(self) -> np.ndarray:
        """The mean volume of the cells of each owned degree of freedom."""
        cells = self._spaces.cells
        dofs = self.dofs
        layout = self.layout
        centre = cells.corners.mean(axis=0, keepdims=True)
        volumes = np.abs(np.linalg.det(cells.jacobians(centre)[:, 0]))
        volumes *= np.ravel(cells.rings(centre))
        volumes /= math.factorial(cells.dimension) if cells.simplex else 1
        sums = np.zeros((layout.size, 2))
        for column in dofs.T:
            sums[:, 0] += np.bincount(column, volumes, layout.size)
            sums[:, 1] += np.bincount(column, minlength=layout.size)
        layout.accumulate(sums)
        return sums[: layout.owned, 0] / sums[: layout.owned, 1]

    def units(self, length: float) -> np.ndarray:
        """For each row, the ghosts too: a length if it is covariant, and else 1. For all ranks."""
        units = np.ones(self.layout.size)
        units[self.covariant] = length
        self.layout.update(units)
        return units

    def read(self, parts: Sequence[fd.Function | fd.Cofunction], into: np.ndarray) -> np.ndarray:
        """Copy the owned values of one function a part into a vector."""
        for part, rows in zip(parts, self.slices, strict=True):
            into[rows] = part.dat.data_ro
        return into

    def write_midpoint(
        self, parts: Sequence[fd.Function], old: Sequence[fd.Function], change: np.ndarray
    ) -> None:
        """Set a field to an old one plus half of a change at the owned rows."""
        for part, start, rows in zip(parts, old, self.slices, strict=True):
            part.dat.data_wo[:] = start.dat.data_ro + change[rows] / 2

    def add_to(self, parts: Sequence[fd.Function], vector: np.ndarray) -> None:
        """Add a vector to one function a part."""
        for part, rows in zip(parts, self.slices, strict=True):
            part.dat.data[:] += vector[rows]


def on_facets(space: fd.FunctionSpace, facets: BoundaryFacets, flags: np.ndarray) -> np.ndarray:
    """1 at the owned degrees of freedom of a space that lie on the flagged facets, else 0."""
    cells = facets.of_cells
    owned = space.node_set.size
    if not facets.exists(flags):
        return np.zeros(owned)
    numbers = global_numbers(space, first_numbers(cells.comm, owned)[cells.comm.rank])
    marked = numbers[facets.dofs(space, flags)]
    layout = Layout(cells.comm, owned, marked)
    counts = np.bincount(layout.local(marked), minlength=layout.size).astype(float)
    layout.accumulate(counts)
    return (counts[:owned] > 0).astype(float)
