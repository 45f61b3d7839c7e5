"""Sparse products in either precision, which work in place on the kernels' arrays.

Those have a number or a vector in each row. Single precision stores three components as four.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

from .batches import zeros
from .parloops import Program


def stored_width(components: int, dtype: Any) -> int:
    """The length of a row."""
    return 4 if np.dtype(dtype) == np.float32 and components == 3 else components


def vectors(rows: int, components: int, dtype: Any) -> np.ndarray:
    """An array of zeros with such rows."""
    return zeros(rows, stored_width(components, dtype), dtype=dtype)


class _Product:
    def __init__(
        self, comm: MPI.Comm, kernel: str, components: int, adds: bool, **arrays: np.ndarray
    ) -> None:
        dtype = arrays["weights"].dtype
        unset = {
            **dict.fromkeys(("rows", "starts", "columns"), np.zeros(0, np.int32)),
            **dict.fromkeys(("weights", "source", "target"), np.zeros(0, dtype)),
        }
        self._program = Program(
            comm,
            [Path(__file__).with_suffix(".c")],
            constants={"COMPONENTS": components, "WIDTH": stored_width(components, dtype)},
            arrays=unset | arrays,
            numbers={"count": 0, "adds": adds},
            dtype=dtype,
        )
        self._dtype = dtype
        self._run = self._program.loop(f"sparse_{kernel}", range(1))

    def restrict(self, rows: np.ndarray) -> None:
        """From now on, leave all other rows of the target alone."""
        self._program.use(rows=rows.astype(np.int32))
        self._program.numbers.count = len(rows)

    def __call__(self, source: np.ndarray, target: np.ndarray) -> None:
        assert source.dtype == target.dtype == self._dtype
        assert source.flags.c_contiguous and target.flags.c_contiguous
        self._program.use(source=source, target=target)
        self._run()


class SparseProduct(_Product):
    """Sets its second array to a matrix times its first, or adds that. Build it on all ranks.

    Args:
        comm: The ranks.
        matrix: SciPy's. It is this rank's alone, so the caller looks after any ghosts.
        dtype: The precision of the arrays.
        components: Those of their vectors.
        kind: A matrix that mixes has one entry for all components, and both arrays have vectors.
            One that spreads takes numbers to vectors, and has a row for each component. One that
            collects is the transpose of that.
        adds: Whether to add.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        matrix: Any,
        dtype: Any,
        components: int = 1,
        kind: Literal["mix", "spread", "collect"] = "mix",
        adds: bool = False,
    ) -> None:
        shape = {"mix": (1, 1), "spread": (components, 1), "collect": (1, components)}[kind]
        blocks = matrix.tocsr().tobsr(shape)
        size = max(shape)
        weights = vectors(len(blocks.data), size, dtype)
        weights[:, :size] = blocks.data.reshape(-1, size)
        starts, columns = blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32)
        super().__init__(
            comm, kind, components, adds, weights=weights, starts=starts, columns=columns
        )
        self.restrict(np.flatnonzero(np.diff(starts) >= adds))


class PairedProduct(_Product):
    """The same in single precision, for a matrix of 2 by 2 blocks. It does not add."""

    def __init__(self, comm: MPI.Comm, matrix: Any) -> None:
        blocks = matrix.tobsr((2, 2))
        weights = zeros(len(blocks.data), 2, 2, dtype=np.float32)
        weights[:] = blocks.data
        starts, columns = blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32)
        super().__init__(comm, "pairs", 2, False, weights=weights, starts=starts, columns=columns)
        self.restrict(np.arange(len(starts) - 1))


class RowProducts(_Product):
    """The same for a square matrix of its own at each of some rows. Its arrays may be the same."""

    def __init__(
        self, comm: MPI.Comm, rows: np.ndarray, dtype: Any, components: int, adds: bool = False
    ) -> None:
        super().__init__(comm, "blocks", components, adds, weights=np.zeros(0, dtype))
        self._count = components
        self.restrict(rows)

    def restrict(self, rows: np.ndarray) -> None:
        """Take other rows, whose matrices are zero until they are set."""
        super().restrict(rows)
        columns = vectors(len(rows) * self._count, self._count, self._dtype)
        self._columns = columns.reshape(len(rows), self._count, columns.shape[1])
        self._program.use(weights=columns)

    def set(self, matrices: np.ndarray, factor: float = 1.0) -> None:
        """From a multiple of (row, column, number), which can have further components."""
        count = self._count
        np.multiply(matrices[:count, :count], factor, out=self._columns.T[:count])
