"""The gradient of nodal values, as its mean over the cells around each node."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from .geometry.cells import Cells
from .matrices import product, scale_matrix, without_small_entries
from .nodal import vertex_measure


class NodalGradient:
    """Build and call it on all ranks. It takes and gives rows for the owned nodes."""

    def __init__(self, cells: Cells) -> None:
        self._dimension = cells.dimension
        lumped = vertex_measure(cells.mesh)
        test = fd.TestFunction(cells.nodal_vectors(cells.dimension))
        form = fd.dot(fd.grad(fd.TrialFunction(cells.nodal_space)), test) * lumped
        matrix = fd.assemble(form, mat_type="aij").petscmat
        weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped).dat.data_ro
        scale_matrix(matrix, 1 / weights.repeat(cells.dimension), None)
        self._matrix = without_small_entries(matrix, 1e-14 / cells.spacing)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return product(self._matrix, values).reshape(-1, self._dimension)
