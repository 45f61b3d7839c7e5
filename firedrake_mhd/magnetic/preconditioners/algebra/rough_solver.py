"""A digit or so of the solution with the velocity's matrix in 3D, in single precision."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ....compiled.sparse import PairedProduct
from ....discrete.geometry.layout import Layout, first_numbers


class RoughSolver:
    """Conjugate gradients for a symmetric positive matrix with a unit diagonal, which it destroys.

    Each node has three rows. The last is along the field, and mostly that of the identity. Such
    rows are left out, and the others go in pairs, which makes a product five times as fast.
    """

    def __init__(self, comm: MPI.Comm, matrix: Any, rtol: float, most: int) -> None:
        from scipy import sparse  # Slow to import.

        self._comm, self._rtol, self._most = comm, rtol, most
        starts, columns, values = matrix.getValuesCSR()
        matrix.destroy()
        count = len(starts) - 1
        by_node = np.arange(count).reshape(-1, 3)
        along = by_node[np.diff(starts)[2::3] > 1, 2]
        rows = self._rows = np.concatenate([by_node[:, :2].ravel(), along])
        owned = len(rows) + len(rows) % 2
        numbers = np.zeros(count)
        numbers[rows] = first_numbers(comm, owned)[comm.rank] + np.arange(len(rows))
        own = sparse.csr_array((values, columns, starts), (count, columns.max(initial=0) + 1))[rows]
        before = Layout(comm, count, own.indices)
        pairs, places = np.divmod(before.with_ghosts(numbers).astype(int), 2)
        layout = self._layout = Layout(comm, owned // 2, pairs)
        columns = (2 * layout.local(pairs) + places)[before.local(own.indices)]
        paired = sparse.csr_array((own.data, columns, own.indptr), (len(rows), 2 * layout.size))
        paired.resize(owned, 2 * layout.size)
        self._multiply = PairedProduct(comm, paired)
        self._direction = np.zeros((layout.size, 2), np.float32)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve until the residual has fallen by `rtol`, or for `most` iterations."""
        out[:] = load
        size = np.sqrt(self._dot(load, load))
        if not size > 0:
            return
        rows, direction = self._rows, self._direction.ravel()[: 2 * self._layout.owned]
        solution, residual, product = np.zeros((3, len(direction)), np.float32)
        residual[: len(rows)] = load[rows] / size
        direction[:] = residual
        squared = self._dot(residual, residual)
        for _ in range(self._most):
            if not squared > self._rtol**2:
                break
            self._layout.update(self._direction)
            self._multiply(self._direction, product)
            length = squared / self._dot(direction, product)
            solution += length * direction
            residual -= length * product
            last, squared = squared, self._dot(residual, residual)
            direction *= squared / last
            direction += residual
        out[rows] = size * solution[: len(rows)]

    def destroy(self) -> None:
        """It has nothing of PETSc's to free."""

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return self._comm.allreduce(float(first @ second))
