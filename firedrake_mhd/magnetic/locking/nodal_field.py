"""H at the nodes, where the cures of locking act."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse

from ...compiled.sparse import SparseProduct
from ...discrete.geometry.layout import Layout
from ...discrete.matrices import Operator, scale_matrix, without_small_entries
from ...discrete.nodal import vertex_measure
from ...discrete.spaces import FieldSpaces
from .. import forms
from ..numbering import FieldNumbering


class NodalField:
    """The mean of the cells' values at each owned node. It costs nothing until it is called."""

    def __init__(self, spaces: FieldSpaces, numbering: FieldNumbering) -> None:
        self._spaces, self._numbering = spaces, numbering
        self._across = spaces.across(spaces.cells.node_radii) if spaces.power else 1.0

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """From a vector of H's degrees of freedom. The vectors are columns."""
        cells = self._spaces.cells
        rows = np.empty((cells.layout.owned, self._spaces.components))
        self._in_double(field, rows)
        return rows.T.copy()

    def product(self, dtype: Any, length: float) -> Operator:
        """The same into the kernels' rows, from H in a precision and a unit of length."""
        spaces = self._spaces
        cells, count = spaces.cells, spaces.components
        along, *across = self._numbering.slices
        layout, entries = self._average
        nodes, component = np.divmod(entries.row, cells.dimension)
        places = nodes * count + component, entries.col
        weights = entries.data * (length if cells.dimension > 1 else 1)
        matrix = scipy.sparse.csr_array(
            (weights, places), (cells.layout.owned * count, layout.size)
        )
        spread = SparseProduct(cells.comm, matrix, dtype, count, "spread")
        with_ghosts = np.zeros(layout.size, dtype) if cells.comm.size > 1 else None

        def apply(field: np.ndarray, rows: np.ndarray) -> None:
            if with_ghosts is not None:
                with_ghosts[along] = field[along]
                layout.update(with_ghosts)
            spread(field if with_ghosts is None else with_ghosts, rows)
            for k, part in enumerate(across, cells.dimension):
                np.multiply(field[part], self._across, out=rows[: cells.layout.owned, k])

        return apply

    @functools.cached_property
    def _in_double(self) -> Operator:
        return self.product(float, 1.0)

    @functools.cached_property
    def _average(self) -> tuple[Layout, Any]:
        """The columns' layout, and SciPy's matrix for the part of H along the mesh."""
        cells = self._spaces.cells
        vectors = cells.nodal_vectors(cells.dimension)
        trial, test = fd.TrialFunction(self._spaces.parts[0]), fd.TestFunction(vectors)
        lumped = vertex_measure(cells.mesh)
        matrix: Any = fd.assemble(forms.mass(trial, test, lumped), mat_type="aij").petscmat
        weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped).dat.data_ro
        scale_matrix(matrix, 1 / weights.repeat(cells.dimension), None)
        matrix = without_small_entries(matrix, 1e-13 / cells.spacing)
        starts, columns, values = matrix.getValuesCSR()
        rows, owned = matrix.getLocalSize()
        matrix.destroy()
        layout = Layout(cells.comm, owned, columns)
        csr = values, layout.local(columns), starts
        return layout, scipy.sparse.csr_array(csr, (rows, layout.size)).tocoo()
