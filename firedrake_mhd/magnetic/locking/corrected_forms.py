"""The terms of edge_correction.py and their derivative, as PETSc matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...discrete.matrices import block_diagonal, product, sparse_matrix
from ...discrete.spaces import FieldSpaces
from .cross_field_forms import AssembledCrossField
from .edge_correction import EdgeCorrection


class AssembledCorrection:
    """On vectors with the velocity's rows and then those of H. `equilibrium` is its H."""

    def __init__(
        self, spaces: FieldSpaces, cross_field: AssembledCrossField, equilibrium: np.ndarray | None
    ) -> None:
        comm = spaces.cells.comm
        matrix = EdgeCorrection(spaces).matrix()
        fields, self._split = matrix.getLocalSize()
        size = self._split + fields
        self._cross_field = cross_field
        self._no_rows = np.zeros(fields)
        numbers = np.arange(size) + (comm.exscan(size) or 0)
        velocity, field = (
            sparse_matrix(comm, (len(rows), size), np.ones(len(rows)), rows, np.ones(len(rows)))
            for rows in np.split(numbers, [self._split])
        )
        self._induction = field.transposeMatMult(matrix @ velocity)
        self._current = self._induction.copy().transpose()
        self._equilibrium = self._no_rows if equilibrium is None else equilibrium

    def rates(
        self, share: np.ndarray, velocity: np.ndarray, field: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """At the midpoint: the force over μ, the induction, and the equilibrium's power."""
        self._share = share[:, None]
        self._velocity = velocity
        self._field = self._cross_field.at_nodes(field)
        zeros = np.zeros(self._split)
        current = product(self._current, np.r_[zeros, field - self._equilibrium])
        self._departure = current[: self._split].reshape(-1, 3)
        electric = self._share * np.cross(self._field, velocity)
        induction = product(self._induction, np.r_[electric.ravel(), self._no_rows])[self._split :]
        force = self._share * np.cross(self._departure, self._field)
        return force, induction, float(induction @ self._equilibrium)

    def derivative(self, permeability: float) -> Any:
        """Of the induction less the force there, by the midpoint's velocity and H."""
        by_field, by_velocity, by_current = (
            block_diagonal(
                self._current.comm.tompi4py(),
                np.cross(np.eye(3), (self._share * vectors)[:, None]),
                self._no_rows,
            )
            for vectors in (self._field, self._velocity, self._departure)
        )
        nodal = self._cross_field.to_nodes
        reaction = by_field @ self._current - by_current @ nodal
        return self._induction @ (by_field - by_velocity @ nodal) + permeability * reaction
