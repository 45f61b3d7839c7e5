"""The matrices of nodal_matrix.py on some cells of a 3D mesh, at the cost of those alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....discrete.field_basis import field_basis
from ....discrete.geometry import reference
from ....discrete.geometry.layout import flat_indices
from ....discrete.matrices import matrix_of_entries, summed
from ....discrete.spaces import FieldSpaces
from ...coupling.cell_loops import CellLoops

_PIECE = 2048  # Cells at once.


class CellMatrices:
    """They are not scaled. Call it on all ranks."""

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        self._cells, self._loops = spaces.cells, loops
        self._points, self._weights = reference.quadrature(
            3, self._cells.simplex, spaces.quadrature_degree
        )
        self._values, self._curls = field_basis(spaces, self._points)
        self._shapes = reference.tabulate(self._cells.nodal_space, self._points)[0][..., 0]
        self._dofs = loops.numbering.dofs

    def force(self, nodes: np.ndarray) -> Any:
        """That of a change's current in the kernels' field, right at the flagged owned nodes."""
        cells = self._cells
        flags = cells.layout.with_ghosts(nodes)[cells.local_nodes] > 0
        numbers = cells.layout.global_numbers(np.arange(cells.layout.size))

        def rows(chosen: np.ndarray) -> np.ndarray:
            entries = flat_indices(numbers[cells.local_nodes[chosen]].ravel(), 3)
            return np.where(flags[chosen].repeat(3), entries, -1).reshape(len(chosen), -1)

        return self._assembled(flags, self._force_blocks, rows, 3 * cells.layout.owned)

    def mass(self, edges: np.ndarray) -> Any:
        """That of H, right between the flagged owned rows."""
        layout = self._loops.numbering.layout
        flags = layout.with_ghosts(edges)[self._dofs] > 0

        def rows(chosen: np.ndarray) -> np.ndarray:
            return np.where(flags[chosen], layout.global_numbers(self._dofs[chosen]), -1)

        return self._assembled(flags, self._mass_blocks, rows, layout.owned)

    def _mapped(self, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        """The Jacobians over their determinants, their inverses, and the points' volumes."""
        jacobians = self._cells.jacobians(self._points, chosen)
        columns = np.moveaxis(jacobians, -1, 0)
        cofactors = np.stack([np.cross(columns[r - 2], columns[r - 1]) for r in range(3)], axis=-2)
        determinants = cofactors[..., :1, :] @ jacobians[..., :1]
        volumes = self._weights * np.abs(determinants[..., 0, 0])
        return jacobians / determinants, cofactors / determinants, volumes

    def _mass_blocks(self, chosen: np.ndarray) -> np.ndarray:
        _, inverses, volumes = self._mapped(chosen)
        values = self._values @ (np.sqrt(volumes)[..., None, None] * inverses)
        values = values.swapaxes(1, 2).reshape(len(chosen), self._values.shape[1], -1)
        return values @ values.swapaxes(1, 2)

    def _force_blocks(self, chosen: np.ndarray) -> np.ndarray:
        piola, inverses, volumes = self._mapped(chosen)
        covariant = np.tensordot(self._loops.field[self._dofs[chosen]], self._values, (1, 1))
        field = (covariant[..., None, :] @ inverses)[..., 0, :]
        # What the current is crossed with: (cell, corner, point, component).
        tested = self._shapes.T[..., None] * field[:, None]
        if self._loops.is_averaged:
            shares = volumes / volumes.sum(axis=1, keepdims=True)
            rest = self._shapes.T - (shares @ self._shapes)[..., None]
            tested -= rest[..., None] * (field - shares[:, None] @ field)[:, None]
        currents = self._curls @ (volumes[..., None, None] * piola).swapaxes(-1, -2)
        forces = [
            tested[..., k - 1] @ currents[..., k - 2] - tested[..., k - 2] @ currents[..., k - 1]
            for k in range(3)
        ]
        return np.stack(forces, axis=2).reshape(len(chosen), -1, self._values.shape[1])

    def _assembled(
        self,
        flags: np.ndarray,
        blocks: Callable[[np.ndarray], np.ndarray],
        rows: Callable[[np.ndarray], np.ndarray],
        owned: int,
    ) -> Any:
        layout = self._loops.numbering.layout
        near = np.flatnonzero(flags.any(axis=1))
        parts: list[Any] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for start in range(0, len(near), _PIECE):
            chosen = near[start : start + _PIECE]
            numbers = rows(chosen), layout.global_numbers(self._dofs[chosen])
            (used, i), (seen, j) = (np.unique(each, return_inverse=True) for each in numbers)
            i = np.where(numbers[0] < 0, -1, i)
            part = summed(blocks(chosen), i, j, (len(used), len(seen))).tocoo()
            parts.append((used[part.row], seen[part.col], part.data))
        entries = map(np.concatenate, zip(*parts, strict=True))
        return matrix_of_entries(layout.comm, (owned, layout.owned), *entries)
