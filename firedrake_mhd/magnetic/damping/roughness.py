"""What varies from node to node in a nodal vector."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ...compiled.sparse import SparseProduct, vectors
from ...discrete.geometry.cells import Cells
from ...discrete.geometry.layout import Layout
from ...discrete.geometry.pairs import merged
from ...discrete.matrices import sparse_matrix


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
        self._powers: dict[tuple[int, Any], Powers] = {}

    def powers(self, components: int, dtype: Any = float) -> Powers:
        """Its products with vectors. All that ask for the same kind share them."""
        if (components, dtype) not in self._powers:
            self._powers[components, dtype] = Powers(self._matrix, self.layout, components, dtype)
        return self._powers[components, dtype]

    def __call__(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """A power of R times the owned nodes' rows."""
        powers = self.powers(values.shape[1])
        powers.rows[:] = values
        powers.multiply(power)
        return powers.rows.copy()

    def transposed(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """The same for its transpose."""
        powers = self.powers(values.shape[1])
        powers.rows[:] = values
        powers.multiply_by_transpose(power)
        return powers.rows.copy()

    def largest_around(self, values: np.ndarray) -> np.ndarray:
        """The largest of one number a node, over each node's cells."""
        gathered = self.layout.with_ghosts(values)[self._matrix.indices]
        return np.maximum.reduceat(gathered, self._matrix.indptr[:-1])

    def matrix(self, components: int, factors: np.ndarray | None = None) -> Any:
        """R as a PETSc matrix for vectors, with any factors for its rows. Those of 0 are empty."""
        scaled = (
            self._matrix if factors is None else scipy.sparse.diags_array(factors) @ self._matrix
        )
        blocks = scipy.sparse.kron(scaled, scipy.sparse.eye_array(components), format="csr")
        nodes, component = np.divmod(blocks.indices, components)
        columns = components * self.layout.global_numbers(nodes) + component
        size = components * self.layout.owned
        lengths = np.diff(blocks.indptr)
        return sparse_matrix(self.layout.comm, (size, size), lengths, columns, blocks.data)


class Powers:
    """Multiplies `rows`, the owned nodes' vectors as the kernels store them, in place."""

    def __init__(self, matrix: Any, layout: Layout, components: int, dtype: Any) -> None:
        self._layout = layout
        self._arrays = [vectors(layout.size, components, dtype) for _ in range(2)]
        self._products = [
            SparseProduct(layout.comm, m, dtype, components) for m in (matrix, matrix.T)
        ]

    @property
    def rows(self) -> np.ndarray:
        """It is another array after each product."""
        return self._arrays[0][: self._layout.owned]

    def restrict(self, flags: np.ndarray) -> None:
        """From now on, compute only the rows of the flagged owned nodes."""
        everywhere = self._layout.with_ghosts(flags)
        for product, chosen, array in zip(
            self._products, (flags, everywhere), self._arrays, strict=True
        ):
            product.restrict(np.flatnonzero(chosen))
            array[:] = 0

    def multiply(self, power: int) -> None:
        """By a power of R."""
        for _ in range(power):
            self._layout.update(self._arrays[0])
            self._products[0](*self._arrays)
            self._arrays.reverse()

    def multiply_by_transpose(self, power: int) -> None:
        """By a power of that."""
        for _ in range(power):
            self._products[1](*self._arrays)
            self._layout.accumulate(self._arrays[1])
            self._arrays.reverse()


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
