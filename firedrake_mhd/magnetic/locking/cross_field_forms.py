"""The P of cross_field.py and its derivatives, from the forms, as PETSc matrices."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.matrices import block_diagonal, scale_matrix, without_small_entries
from ...discrete.nodal import vertex_measure
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from .. import forms


class AssembledCrossField:
    """Its matrices act on the mixed space `unknowns`: the velocity, and then the parts of H.

    Attributes:
        blocks: P at the owned nodes, after :meth:`move_to`.
        to_nodes: The matrix that takes H to its nodal averages, in the velocity's rows.
    """

    def __init__(self, spaces: FieldSpaces, unknowns: Any, vertex_weights: np.ndarray) -> None:
        cells, count = spaces.cells, spaces.components
        vectors = cells.nodal_vectors(count)
        self._comm = cells.comm
        self._tensors = cells.nodal_matrices(count)
        self._vector, self._field = fd.Function(vectors), fd.Function(vectors)
        self._share = fd.Function(cells.nodal_space)
        field = fd.variable(self._field)
        self._tensor = forms.cross_field(field, self._share, forms.metric(cells.dimension, count))
        self._by_field = [fd.diff(p * self._vector, field) for p in (self._tensor, self._tensor.T)]

        trial = lifted(spaces.as_vector(fd.TrialFunctions(unknowns)[1:]))
        form = forms.mass(trial, lifted(fd.TestFunctions(unknowns)[0]), vertex_measure(cells.mesh))
        self.to_nodes = without_small_entries(fd.assemble(form, mat_type="aij").petscmat, 0)
        self._field_rows = np.zeros(self.to_nodes.getLocalSize()[0] - count * len(vertex_weights))
        scale_matrix(self.to_nodes, np.r_[1 / vertex_weights.repeat(count), self._field_rows], None)

    def at_nodes(self, field: np.ndarray) -> np.ndarray:
        """The nodal averages of the values of H."""
        shape = self._field.dat.data_ro.shape
        given, nodal = self.to_nodes.createVecs()
        given.array[np.prod(shape) :] = field
        self.to_nodes.mult(given, nodal)
        return nodal.array_r[: np.prod(shape)].reshape(shape).copy()

    def move_to(self, share: np.ndarray, midpoint: np.ndarray) -> None:
        """Take θ, and the values of the midpoint's H."""
        self._field.dat.data_wo[:] = self.at_nodes(midpoint)
        self._share.dat.data_wo[:] = share
        self.blocks = self._interpolated(self._tensor)

    def matrix(self) -> Any:
        """P in the velocity's rows, and the identity in those of H."""
        return block_diagonal(self._comm, self.blocks, self._field_rows + 1)

    def derivative(self, vectors: np.ndarray, forces: bool = False) -> Any:
        """The derivative by the change of H of P times fixed velocities, or of Pᵀ times forces."""
        self._vector.dat.data_wo[:] = vectors
        blocks = self._interpolated(self._by_field[forces]) / 2
        return block_diagonal(self._comm, blocks, self._field_rows) @ self.to_nodes

    def _interpolated(self, tensor: Any) -> np.ndarray:
        return fd.Function(self._tensors).interpolate(tensor).dat.data_ro.copy()
