"""Keeping flow along a strong field out of the coupling.

Such flow has no electric field, and feels no Lorentz force. Between the nodes, the elements give
it O(h²) of both, and in a strong field that is enough to stop it. So each node has a projection
P = I - θ b bᵀ G, for the midpoint field b there, scaled so that bᵀ G b = 1. Induction sees P v, and
the node gets Pᵀ times the force. The two stay adjoint, which keeps the energy.

A direction taken from before the step would be simpler, but makes Alfvén waves in a flow grow.
G makes P v lie in the plane where it can. H_z has no tension against a checkerboard of v_z, and
with G = I that grows on a twisted field within a few Alfvén times.
"""

from __future__ import annotations

import numpy as np

from ...discrete.spaces import FieldSpaces
from .. import forms
from ..records import StrongField
from .nodal_field import NodalField


class CrossField:
    """The owned nodes' P. Vectors are columns here, which is faster in NumPy.

    Attributes:
        active: Whether this step has a P at all. If not, nothing else may be used.
        correction_share: The nodes' shares of the correction along the edges, or None.
        share: θ.
        midpoint: The nodal values of H that the directions were taken from.
        unprojected_velocity: What :meth:`project_velocity` was last given.
    """

    def __init__(self, spaces: FieldSpaces, at_nodes: NodalField) -> None:
        self.at_nodes = at_nodes
        self.active = False
        self._metric = np.array(forms.metric(spaces.cells.dimension, spaces.components))

    def begin(self, strong: StrongField | None) -> None:
        """Take in a new step."""
        self.active = strong is not None
        self.correction_share = None if strong is None else strong.correction_share
        if strong is not None:
            self._old, self.share = strong.field, strong.share
            self._point_along(self._old)

    def move_to(self, change: np.ndarray) -> None:
        """Take the directions at the midpoint of a change of H."""
        self._point_along(self._old + self.at_nodes(change) / 2)

    def apply(self, rows: np.ndarray, forces: bool = False) -> None:
        """Multiply the nodes' velocities by P, or their forces by its transpose, in place."""
        left, right = self._pair(self._direction, self._dual, forces)
        along = self.share * _dots(right, rows.T)
        for k, direction in enumerate(left):
            rows[:, k] -= along * direction

    def project_force(self, rows: np.ndarray) -> None:
        """Multiply the residual's forces by Pᵀ in place, and keep them for the derivative."""
        self._unprojected_force = rows.T.copy()
        self.apply(rows, forces=True)

    def project_velocity(self, rows: np.ndarray) -> None:
        """The same for the residual's velocities, and P."""
        self.unprojected_velocity = rows.T.copy()
        self.apply(rows)

    def direction_change(self, variation: np.ndarray) -> np.ndarray:
        """The directions' variation, for one of the midpoint field's nodal values."""
        across = variation - self._direction * _dots(self._dual, variation)
        return across * self._inverse_size

    def add_derivative(self, rows: np.ndarray, change: np.ndarray, forces: bool = False) -> None:
        """Add the variation of :meth:`apply` on the last residual's vectors, for a change of b."""
        base = self._unprojected_force if forces else self.unprojected_velocity
        left, right = self._pair(self._direction, self._dual, forces)
        left_change, right_change = self._pair(change, self._metric[:, None] * change, forces)
        along, varied = (self.share * _dots(v, base) for v in (right, right_change))
        for k, direction in enumerate(left):
            rows[:, k] -= along * left_change[k] + varied * direction

    def matrices(self) -> np.ndarray:
        """The transpose of P, as (node, row, column)."""
        outer = np.einsum("n,an,bn->nab", self.share, self._dual, self._direction)
        return np.eye(len(self._direction)) - outer

    def _point_along(self, field: np.ndarray) -> None:
        self.midpoint = field
        size = np.sqrt(self._metric @ field**2)
        self._inverse_size = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        self._direction = field * self._inverse_size
        self._dual = self._metric[:, None] * self._direction

    @staticmethod
    def _pair(
        direction: np.ndarray, dual: np.ndarray, forces: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        return (dual, direction) if forces else (direction, dual)


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("an,an->n", first, second)
