"""What varies from node to node in a nodal vector."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..matrices import sparse_matrix
from .cells import Cells
from .layout import Layout
from .pairs import merged


class Roughness:
    """R, which takes from a node's value that of the linear function that fits best around it.

    The fit is by least squares over the corners of the node's cells, each cell weighted by its
    volume. So R is 0 on a linear function, on any mesh and beside walls. It is 1 on a pattern
    whose mean vanishes in every cell, and about (k h)² / 4 on a long wave. Build it on all ranks.
    """

    def __init__(self, cells: Cells) -> None:
        nodes, neighbours, weights, offsets = _stencils(cells)
        owned = cells.layout.owned
        self.layout = Layout(cells.comm, owned, neighbours)
        rows = self.layout.local(nodes)
        sums = scipy.sparse.csr_array((weights, (rows, range(len(rows)))), (owned, len(rows)))
        total = sums.sum(axis=1)[:, None]
        centres = sums @ offsets / total
        offsets = offsets - centres[rows]
        spreads = np.stack([sums @ (offsets * column[:, None]) / total for column in offsets.T], 1)
        slopes = np.linalg.solve(spreads, centres[..., None])[..., 0]
        fit = weights / total[rows, 0] * (1 - (offsets * slopes[rows]).sum(axis=1))
        places = rows, self.layout.local(neighbours)
        self._matrix = scipy.sparse.csr_array(
            ((nodes == neighbours) - fit, places), (owned, self.layout.size)
        )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """R times the owned nodes' rows."""
        return self._matrix @ self._with_ghosts(values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Its transpose times them."""
        sums = self._matrix.T @ values
        self.layout.accumulate(sums)
        return sums[: self.layout.owned]

    def largest_around(self, values: np.ndarray) -> np.ndarray:
        """The largest of one number a node, over each node's cells."""
        gathered = self._with_ghosts(values)[self._matrix.indices]
        return np.maximum.reduceat(gathered, self._matrix.indptr[:-1])

    def matrix(self, components: int) -> Any:
        """R as a PETSc matrix, for vectors of so many components."""
        blocks = scipy.sparse.kron(self._matrix, scipy.sparse.eye_array(components), format="csr")
        nodes, component = np.divmod(blocks.indices, components)
        columns = components * self.layout.global_numbers(nodes) + component
        size = components * self.layout.owned
        lengths = np.diff(blocks.indptr)
        return sparse_matrix(self.layout.comm, (size, size), lengths, columns, blocks.data)

    def _with_ghosts(self, values: np.ndarray) -> np.ndarray:
        table = np.empty((self.layout.size, *values.shape[1:]))
        table[: len(values)] = values
        self.layout.update(table)
        return table


def _stencils(cells: Cells) -> tuple[np.ndarray, ...]:
    """Each owned node and neighbour, itself too, their cells' volume, and the vector between."""
    total = cells.first_nodes[-1]
    width = 1 + cells.dimension
    parts = [(np.zeros(0, dtype=np.int64), np.zeros((0, width)))]
    for chunk in cells.chunks():
        nodes, vertices = cells.nodes(chunk), cells.vertices[chunk]
        centre = cells.corners.mean(axis=0)[None]
        volumes = np.abs(np.linalg.det(cells.jacobians(centre, chunk))) * cells.rings(centre, chunk)
        offsets = (vertices[:, None] - vertices[:, :, None]) / cells.spacing
        moments = np.insert(offsets, 0, 1, axis=-1) * volumes[..., None, None]
        keys = nodes[:, :, None] * total + nodes[:, None]
        parts.append(merged(keys.ravel(), moments.reshape(-1, width)))
    keys, moments = merged(*map(np.concatenate, zip(*parts, strict=True)))
    keys, moments = merged(*cells.send_to_owners(keys // total, [keys, moments]))
    return *np.divmod(keys, total), moments[:, 0], moments[:, 1:] / moments[:, :1]
