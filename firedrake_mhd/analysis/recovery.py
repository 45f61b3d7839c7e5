"""H and its curl at the nodes to second order, from the lowest element on hexahedra.

That element is constant along its own direction, so its values are of first order. Its integrals
along the edges and over the faces are better. Their means around a node are of second order
where the mesh is symmetric, and a gradient corrects them where it is not, as on the boundary.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from typing import Any

import firedrake as fd
import numpy as np

from ..discrete.field_basis import field_basis
from ..discrete.nodal import nodal_function
from ..discrete.spaces import FieldSpaces
from ..discrete.watch import variables
from ..state import StateView


class Recovery:
    """Continuous functions of degree 1, exact for a linear H on affine cells.

    Attributes:
        field, current: H and its curl, as of the last :meth:`update`.
    """

    def __init__(self, spaces: FieldSpaces, discrete: fd.Function) -> None:
        self._spaces = spaces
        self._discrete = discrete
        self._version = None
        cells = self._cells = spaces.cells
        self.field, self.current = nodal_function(cells, 3), nodal_function(cells, 3)
        self._centre = cells.corners.mean(axis=0, keepdims=True)

    def update(self) -> None:
        """Follow the discrete field. Call it on all ranks."""
        if self._version == self._discrete.dat.dat_version:
            return
        cells = self._cells
        spaces = self._spaces
        dofs = self._discrete.dat.data_ro_with_halos[cells.dofs(spaces.parts[0])]
        self._counts = cells.sum_at_nodes(np.ones(cells.local_nodes.shape))
        jacobians = cells.jacobians(self._centre)[:, 0]
        inverses = np.linalg.inv(jacobians)
        (values,), (curls,) = field_basis(spaces, self._centre)
        field = np.einsum("crx,cr->cx", inverses, dofs @ values)
        current = np.einsum("cxr,cr->cx", jacobians, dofs @ curls)
        current /= np.linalg.det(jacobians)[:, None]

        # The mean of the centres' values is the value at an offset from the node.
        means = self._mean(lambda c: np.hstack([field[c], current[c]])[:, None])
        offsets = self._mean(lambda c: cells.vertices[c].mean(1, keepdims=True) - cells.vertices[c])
        slopes = self._gradients(np.hstack([means, offsets]), inverses)
        # Across a single cell the offset points coincide, and there is no gradient to be had.
        slopes = slopes[:, :6] @ np.linalg.pinv(np.eye(3) + slopes[:, 6:], rcond=1e-6)
        self.current.dat.data_wo[:] = means[:, 3:] - np.einsum("nax,nx->na", slopes[:, 3:], offsets)
        self.field.dat.data_wo[:] = self._along_edges(dofs, slopes[:, :3])
        self._version = self._discrete.dat.dat_version

    def _along_edges(self, dofs: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """From each node's own edges, which smooths less than going by the centres."""
        cells = self._cells
        gradients = self._cells.layout.with_ghosts(gradients)
        values = field_basis(self._spaces, cells.corners)[0]
        outwards = 1 - 2 * cells.corners

        def at_corners(chunk: slice) -> np.ndarray:
            edges = cells.jacobians(cells.corners, chunk).swapaxes(2, 3)
            change = ((edges @ gradients[cells.local_nodes[chunk]]) * edges).sum(axis=-1)
            moments = np.einsum("cd,vdr->cvr", dofs[chunk], values) - outwards * change / 2
            return np.linalg.solve(edges, moments[..., None])[..., 0]

        return self._mean(at_corners)

    def _gradients(self, nodal: np.ndarray, inverses: np.ndarray) -> np.ndarray:
        cells, nodal = self._cells, self._cells.layout.with_ghosts(nodal)
        slopes = (2 * cells.corners - 1) / 4  # Of the nodes' basis functions, at the centre.
        return self._mean(
            lambda c: (nodal[cells.local_nodes[c]].swapaxes(1, 2) @ slopes @ inverses[c])[:, None]
        )

    def _mean(self, values: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Over the cells around each owned node, of values (cell, corner or 1, ...)."""
        cells = self._cells
        sums = np.zeros((cells.layout.size, *values(slice(0)).shape[2:]))
        for chunk in cells.chunks():
            np.add.at(sums, cells.local_nodes[chunk], values(chunk))
        cells.layout.accumulate(sums)
        return (sums[: cells.layout.owned].T / self._counts).T


_recoveries: weakref.WeakKeyDictionary[StateView, Recovery] = weakref.WeakKeyDictionary()


def shown_field(state: StateView) -> tuple[Any, Any]:
    """H and its curl as outputs have them. Call :func:`update_shown` before they are evaluated."""
    if not state.spaces.is_lowest_on_hexahedra:
        return state.magnetic_field, state.current_density
    if state not in _recoveries:
        _recoveries[state] = Recovery(state.spaces, state.magnetic_field)
    return _recoveries[state].field, _recoveries[state].current


def update_shown(state: StateView, expressions: Iterable[Any]) -> None:
    """Recover the field if some expressions need it. Call it on all ranks."""
    recovery = _recoveries.get(state)
    if recovery and {recovery.field, recovery.current} & {*variables(expressions)}:
        recovery.update()
