"""H at the nodes, where the cures of locking act."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.matrices import Operator, as_operator, scale_matrix, without_small_entries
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
        along, *across = self._numbering.slices
        dimension = self._spaces.cells.dimension
        nodes = len(self._spaces.cells.lumped_mass)
        values, rows = np.empty((self._spaces.components, nodes)), np.empty((nodes, dimension))
        self._average(field[along], rows.ravel())
        values[:dimension] = rows.T
        for column, part in zip(values[dimension:], across, strict=True):
            np.multiply(field[part], self._across, out=column)
        return values

    @functools.cached_property
    def _average(self) -> Operator:
        cells = self._spaces.cells
        vectors = cells.nodal_vectors(cells.dimension)
        trial, test = fd.TrialFunction(self._spaces.parts[0]), fd.TestFunction(vectors)
        lumped = vertex_measure(cells.mesh)
        matrix: Any = fd.assemble(forms.mass(trial, test, lumped), mat_type="aij").petscmat
        weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped).dat.data_ro
        scale_matrix(matrix, 1 / weights.repeat(cells.dimension), None)
        matrix = without_small_entries(matrix, 1e-13 / cells.spacing)
        return as_operator(matrix.mult, matrix)
