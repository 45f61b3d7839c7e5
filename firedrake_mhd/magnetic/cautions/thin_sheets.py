"""Whether the mesh carries the stated resistivity where that matters most."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...discrete.geometry.cells import Cells
from ...discrete.nodal import row_dots
from ..records import StepData


class Sheet(NamedTuple):
    """The strongest current among the cells with a stated resistivity.

    Attributes:
        ratio: The resistivity that acts there, over the stated one.
        size: The size of the cells there.
    """

    ratio: float
    size: float


def strongest_sheet(cells: Cells, data: StepData, currents: np.ndarray) -> Sheet:
    """From the owned nodes' currents. Its core has half their largest square, or more."""
    squares = cells.layout.with_ghosts(row_dots(currents, currents))
    squares = squares[cells.local_nodes].mean(axis=1) * (data.stated > 0)
    core = squares > cells.comm.allreduce(squares.max(initial=0), op=MPI.MAX) / 2
    sizes = cells.layout.with_ghosts(cells.planar_mass ** (1 / cells.dimension))
    columns = data.stated, data.artificial, sizes[cells.local_nodes].mean(axis=1), core
    stated, artificial, size, count = cells.comm.allreduce(
        np.array([c[core].sum() for c in columns], float)
    )
    return Sheet(1 + artificial / stated, size / count) if count else Sheet(1, 0)
