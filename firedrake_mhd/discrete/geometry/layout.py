"""Local numberings with ghosts of our own, so that the mesh's overlap does not matter."""

from __future__ import annotations

import functools
import math

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI


def global_numbers(space: fd.FunctionSpace, first: int) -> np.ndarray:
    """Number this rank's nodes of a scalar space from `first`; return ghosts' numbers too."""
    numbers = fd.Function(space)
    owned = numbers.dat.data_wo
    owned[:] = first + np.arange(len(owned))
    return numbers.dat.data_ro_with_halos.astype(np.int64)


def first_numbers(comm: MPI.Comm, owned: int) -> np.ndarray:
    """The first global number of every rank, and then the total."""
    return np.cumsum([0, *comm.allgather(owned)])


@functools.cache
def _row_type(dtype: np.dtype, width: int) -> MPI.Datatype:
    number = MPI.FLOAT if dtype == np.float32 else MPI.DOUBLE
    return number if width == 1 else number.Create_contiguous(width).Commit()


class Layout:
    """Rows of a distributed array: the owned ones, any padding, then the ghosts.

    Args:
        comm: The ranks that share the array.
        owned: The number of rows of this rank. Global numbers run through the ranks in order.
        needed: Global numbers of all rows that this rank reads or adds to.
        first_ghost: Where the ghosts start, if not right after the owned rows.
    """

    def __init__(
        self, comm: MPI.Comm, owned: int, needed: np.ndarray, first_ghost: int | None = None
    ) -> None:
        starts = first_numbers(comm, owned)
        self.comm = comm
        self.owned = owned
        self._first = starts[comm.rank]
        self._first_ghost = owned if first_ghost is None else first_ghost
        self._ghosts = np.unique(needed[~self._owns(needed)])
        self.size = self._first_ghost + len(self._ghosts)
        self._forest = None
        if comm.size > 1:
            owners = np.searchsorted(starts, self._ghosts, side="right") - 1
            remote = np.column_stack([owners, self._ghosts - starts[owners]]).astype(PETSc.IntType)
            local = np.arange(self._first_ghost, self.size, dtype=PETSc.IntType)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, local, remote.ravel())
            # The owned rows, once for each of their ghosts, and the same as flat indices.
            self._shared = np.repeat(np.arange(owned), self._forest.computeDegree())
            self._entries: dict[int, np.ndarray] = {}

    def _owns(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers >= self._first) & (numbers < self._first + self.owned)

    def local(self, numbers: np.ndarray) -> np.ndarray:
        """The local rows of owned or needed global numbers."""
        rows = (numbers - self._first).astype(np.int32)
        ghost = ~self._owns(numbers)
        rows[ghost] = self._first_ghost + np.searchsorted(self._ghosts, numbers[ghost])
        return rows

    def global_numbers(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`local`."""
        numbers = rows + self._first
        ghost = rows >= self._first_ghost
        numbers[ghost] = self._ghosts[rows[ghost] - self._first_ghost]
        return numbers

    def update(self, *arrays: np.ndarray) -> None:
        """Copy the owners' rows to their ghosts."""
        if self._forest is not None:
            exchanges = [(row_type(array), array, array, MPI.REPLACE) for array in arrays]
            for exchange in exchanges:
                self._forest.bcastBegin(*exchange)
            for exchange in exchanges:
                self._forest.bcastEnd(*exchange)

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """A new array of all rows, from the owned ones."""
        table = np.zeros((self.size, *values.shape[1:]))
        table[: len(values)] = values
        self.update(table)
        return table

    def accumulate(self, array: np.ndarray) -> None:
        """Add the ghosts' rows to their owners'."""
        if self._forest is None:
            return
        # PETSc can move numbers of another precision than its own, but not add them.
        received = self._gathered(array)
        width = math.prod(array.shape[1:])
        if width not in self._entries:
            self._entries[width] = flat_indices(self._shared, width)
        np.add.at(array.ravel(), self._entries[width], received.ravel())

    def copies(self) -> np.ndarray:
        """For each ghost of an owned row: that row, the ghost's rank, and its row there."""
        places = np.full((self.size, 2), float(self.comm.rank))
        places[:, 1] = np.arange(self.size)
        return np.column_stack([self._shared, self._gathered(places).astype(int)])

    def _gathered(self, array: np.ndarray) -> np.ndarray:
        assert self._forest is not None
        received = np.empty((len(self._shared), *array.shape[1:]), array.dtype)
        self._forest.gatherBegin(row_type(array), array, received)
        self._forest.gatherEnd(row_type(array), array, received)
        return received


class Subset:
    """Some owned rows of a layout, together with the ghosts of the other ranks' chosen rows.

    Attributes:
        rows: The local rows of both.
    """

    def __init__(self, layout: Layout, chosen: np.ndarray) -> None:
        comm = layout.comm
        numbers = np.full(layout.size, -1.0)
        numbers[chosen] = first_numbers(comm, len(chosen))[comm.rank] + np.arange(len(chosen))
        layout.update(numbers)
        self.rows = np.flatnonzero(numbers >= 0)
        numbers = numbers[self.rows].astype(int)
        self._layout = Layout(comm, len(chosen), numbers)
        self._order = self._layout.local(numbers)

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """The values at `rows`, from each rank's values at its chosen rows."""
        return self._layout.with_ghosts(values)[self._order]


def flat_indices(rows: np.ndarray, width: int) -> np.ndarray:
    """Where some rows' entries are in the raveled array."""
    return (rows[:, None] * width + np.arange(width)).ravel()


def row_type(array: np.ndarray) -> MPI.Datatype:
    """MPI's type for one row of an array."""
    return _row_type(array.dtype, math.prod(array.shape[1:]))
