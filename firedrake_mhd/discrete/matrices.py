"""Small bridges between NumPy arrays and PETSc's matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

Operator = Callable[[np.ndarray, np.ndarray], None]
"""Reads its first array, and writes the result into its second."""


class Shell:
    """The context of a Python matrix or preconditioner that works on arrays."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, _: Any, source: Any, target: Any) -> None:
        """PETSc's name for a matrix's action."""
        self._operator(source.array_r, target.array_w)

    apply = mult


def shell_matrix(comm: Any, size: int, operator: Operator) -> Any:
    """A square PETSc matrix with `size` rows on this rank, known by its action."""
    matrix = PETSc.Mat().createPython(((size, None), (size, None)), Shell(operator), comm=comm)
    return matrix.setUp()


def as_operator(apply: Callable[[Any, Any], None], matrix: Any) -> Operator:
    """An operation on a matrix's PETSc vectors as one on their arrays."""
    source, target = matrix.createVecs()

    def operator(load: np.ndarray, out: np.ndarray) -> None:
        source.array[:] = load
        apply(source, target)
        out[:] = target.array_r

    return operator


def product(matrix: Any, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """A matrix or its transpose times an array, as a new array."""
    sizes = matrix.getSizes()[:: -1 if transposed else 1]
    result = np.empty(sizes[0][0])
    target, source = (
        PETSc.Vec().createWithArray(array, size, comm=matrix.comm)
        for array, size in zip((result, np.array(values, float)), sizes, strict=True)
    )
    (matrix.multTranspose if transposed else matrix.mult)(source, target)
    source.destroy(), target.destroy()
    return result


def scale_matrix(matrix: Any, rows: np.ndarray | None, columns: np.ndarray | None) -> None:
    """Multiply the rows and the columns by factors, in place."""
    left, right = (
        None if factors is None else PETSc.Vec().createWithArray(factors.copy(), comm=matrix.comm)
        for factors in (rows, columns)
    )
    matrix.diagonalScale(left, right)
    for vector in (left, right):
        if vector is not None:
            vector.destroy()


def scale_with_unit_rows(matrix: Any, scale: np.ndarray) -> None:
    """Scale a square matrix on both sides, and put 1 on its diagonal where the factor is 0."""
    scale_matrix(matrix, scale, scale)
    diagonal = matrix.getDiagonal()
    diagonal.array[scale == 0] = 1
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


def sparse_matrix(
    comm: Any, shape: tuple[int, int], lengths: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Any:
    """A matrix from this rank's shape, row lengths, and global columns and values row by row."""
    starts = np.concatenate([[0], np.cumsum(lengths)])
    csr = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values)
    return PETSc.Mat().createAIJ(((shape[0], None), (shape[1], None)), csr=csr, comm=comm)


def matrix_of_entries(
    comm: Any, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Any:
    """A matrix from this rank's shape, and entries to be summed at global rows and columns."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((shape[0], None), (shape[1], None)))
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(values)
    return matrix


def block_diagonal(comm: Any, blocks: np.ndarray, diagonal: np.ndarray | None = None) -> Any:
    """A matrix with square blocks (block, row, column) on its diagonal, and then single entries."""
    count, width, _ = blocks.shape
    diagonal = np.zeros(0) if diagonal is None else diagonal
    size = count * width + len(diagonal)
    numbers = np.arange(size) + (comm.exscan(size) or 0)
    in_blocks = numbers[: count * width].reshape(count, 1, width).repeat(width, axis=1)
    return sparse_matrix(
        comm,
        (size, size),
        np.repeat([width, 1], [count * width, len(diagonal)]),
        np.concatenate([in_blocks.ravel(), numbers[count * width :]]),
        np.concatenate([blocks.ravel(), diagonal]),
    )


def submatrix(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    """That of the rows and the columns that each rank chooses among its own."""
    firsts = matrix.getOwnershipRange()[0], matrix.getOwnershipRangeColumn()[0]
    chosen = [
        PETSc.IS().createGeneral((first + own).astype(PETSc.IntType), comm=matrix.comm)
        for first, own in zip(firsts, (rows, columns), strict=True)
    ]
    return matrix.createSubMatrix(*chosen)


def without_small_entries(matrix: Any, threshold: float) -> Any:
    """Destroy a matrix, and return a sparser copy."""
    starts, columns, values = matrix.getValuesCSR()
    kept = np.abs(values) > threshold
    lengths = np.diff(np.concatenate([[0], np.cumsum(kept)])[starts])
    result = sparse_matrix(matrix.comm, matrix.getLocalSize(), lengths, columns[kept], values[kept])
    matrix.destroy()
    return result


def summed(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Any) -> Any:
    """SciPy's matrix from blocks (block, row, column), without the rows and columns at -1.

    It leaves out what is only the round-off of a row's largest entry.
    """
    from scipy import sparse  # Slow to import, and periodic problems do without.

    sizes = np.abs(blocks)
    is_present = sizes > 1e-14 * sizes.max(axis=2, keepdims=True, initial=0)
    block, i, j = np.nonzero(is_present & (rows >= 0)[:, :, None] & (columns >= 0)[:, None])
    return sparse.csr_array((blocks[block, i, j], (rows[block, i], columns[block, j])), shape=shape)


def local_block_diagonal(blocks: np.ndarray) -> Any:
    """SciPy's matrix with blocks (block, row, column) of any shape along its diagonal."""
    from scipy import sparse  # Slow to import, and periodic problems do without.

    count, height, width = blocks.shape
    starts = np.arange(count + 1)
    return sparse.bsr_array((blocks, starts[:-1], starts), (count * height, count * width)).tocsr()
