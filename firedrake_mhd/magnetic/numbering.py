"""One vector for all parts of H."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..boundary_nodes import BoundaryNodes
from ..geometry.layout import Layout, first_numbers, global_numbers
from ..spaces import FieldSpaces


class FieldNumbering:
    """Each rank's owned degrees of freedom of H, part after part, and then ghosts.

    Attributes:
        slices: Where each part lies among the owned rows.
        numbers: The global numbers of each owned cell's degrees of freedom.
        layout: The rows. Arrays have two more at the end, which padding cells point to.
        dofs: `numbers` as rows.
        paired: How many of a cell's first degrees of freedom lie in memory two by two.
        free: 0 at the owned rows that H × n = 0 fixes, and 1 elsewhere.
    """

    def __init__(self, spaces: FieldSpaces, boundary: BoundaryNodes) -> None:
        cells = spaces.cells
        ends = np.cumsum([0] + [part.node_set.size for part in spaces.parts])
        self.slices = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.owned = int(ends[-1])
        first = first_numbers(cells.comm, self.owned)[cells.comm.rank]
        self.numbers = np.hstack(
            [
                global_numbers(part, first + start)[cells.dofs(part)]
                for part, start in zip(spaces.parts, ends, strict=False)
            ]
        )
        self.layout = Layout(cells.comm, self.owned, self.numbers)
        self.dofs = self.layout.local(self.numbers)
        adjacent = np.all(self.dofs[:, 1::2] == self.dofs[:, :-1:2] + 1, axis=0)
        own_pairs = spaces.parts[0].finat_element.space_dimension() // 2
        self.paired = 2 * cells.comm.allreduce(int(np.cumprod(adjacent)[:own_pairs].sum()), MPI.MIN)
        walls = boundary.normal_field_facets
        self.free = 1 - np.concatenate([on_facets(part, boundary, walls) for part in spaces.parts])

    def read(self, parts: Sequence[fd.Function | fd.Cofunction], into: np.ndarray) -> np.ndarray:
        """Copy the owned values of one function a part into a vector."""
        for part, rows in zip(parts, self.slices, strict=True):
            into[rows] = part.dat.data_ro
        return into

    def add_to(self, parts: Sequence[fd.Function], vector: np.ndarray) -> None:
        """Add a vector to one function a part."""
        for part, rows in zip(parts, self.slices, strict=True):
            part.dat.data[:] += vector[rows]


def on_facets(space: fd.FunctionSpace, boundary: BoundaryNodes, flags: np.ndarray) -> np.ndarray:
    """1 at the owned degrees of freedom of a space that lie on the flagged facets, else 0."""
    cells, facets = boundary.cells, boundary.facets
    owned = space.node_set.size
    if not facets.exists(flags):
        return np.zeros(owned)
    numbers = global_numbers(space, first_numbers(cells.comm, owned)[cells.comm.rank])
    marked = numbers[facets.dofs(space, flags)]
    layout = Layout(cells.comm, owned, marked)
    counts = np.bincount(layout.local(marked), minlength=layout.size).astype(float)
    layout.accumulate(counts)
    return (counts[:owned] > 0).astype(float)
