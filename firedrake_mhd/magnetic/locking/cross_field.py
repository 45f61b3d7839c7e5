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

from pathlib import Path
from typing import Any

import numpy as np

from ...compiled.batches import batch_count, lane_count, zeros
from ...compiled.parloops import Program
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
        self._comm = spaces.cells.comm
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
        left, right = (self._dual, self._direction) if forces else (self._direction, self._dual)
        along = self.share * np.einsum("an,an->n", right, rows.T)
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


class CrossFieldDerivatives:
    """Takes variations of the force and of the velocity, in place, to those of Pᵀ f and of P v.

    Args:
        cross_field: P.
        force, velocity: The arrays, with rows for a whole number of batches.
        length: The unit of length of the covariant rows of H.

    Attributes:
        nodal: The variation of the change of H at the owned nodes, as of :meth:`read`.
    """

    def __init__(
        self, cross_field: CrossField, force: np.ndarray, velocity: np.ndarray, length: float
    ) -> None:
        self._base = cross_field
        comm, dtype = cross_field._comm, force.dtype
        count, owned = cross_field.midpoint.shape
        lanes = lane_count(comm, dtype)
        batches = batch_count(owned, lanes)
        self._rows = np.zeros_like(force)
        self.nodal = self._rows[:owned, :count]
        self._at_nodes = cross_field.at_nodes.product(dtype, length)
        widths = {"share": 1, "direction": count, "forces": count, "velocities": count}
        self._arrays = {k: zeros(batches, n, lanes, dtype=dtype) for k, n in widths.items()}
        self._padded = np.zeros((count, batches * lanes), dtype)
        program = Program(
            comm,
            [Path(__file__).with_suffix(".c")],
            constants={"COMPONENTS": count, "metric": cross_field._metric.astype(float)},
            arrays={**self._arrays, "force": force, "velocity": velocity, "nodal": self._rows},
            numbers={"varies": 0.0},
            dtype=dtype,
        )
        self._numbers = program.numbers
        self.project_force, self.project_velocity = (
            program.loop(f"project_{name}_action", range(batches)) for name in ("force", "velocity")
        )

    def update(self, force_unit: float, velocity_unit: float) -> None:
        """Move to the last residual."""
        base = self._base
        weights = base.share * base._inverse_size
        self._set("share", base.share[None], 1.0)
        self._set("direction", base._direction, 1.0)
        self._set("forces", base._unprojected_force, weights / force_unit)
        self._set("velocities", base.unprojected_velocity, weights / (2 * velocity_unit))

    def read(self, increment: np.ndarray | None) -> None:
        """Take in a variation of the change of H. With None, P counts as fixed."""
        self._numbers.varies = increment is not None
        if increment is not None:
            self._at_nodes(increment, self._rows)

    def _set(self, name: str, columns: np.ndarray, factors: Any) -> None:
        batches, count, lanes = self._arrays[name].shape
        padded = self._padded[:count]
        np.multiply(columns, factors, out=padded[:, : columns.shape[1]])
        self._arrays[name][:] = padded.reshape(count, batches, lanes).swapaxes(0, 1)
