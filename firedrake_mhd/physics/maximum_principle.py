"""Withholding the part of a conservative update that would make a new extremum.

Conduction along a field is not monotone on any mesh. And a long step carries heat over many cells,
so a node may well leave the range that its neighbours had. It may not sink into a new hollow:
from every node, a path that never rises has to lead to one that is within its neighbours' old
range. The neighbours of a hollow fill it to its brim, pair by pair. Peaks are treated alike.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ..discrete.geometry.layout import Layout

_PASSES = 12  # Of handing a lack on to the neighbours. What is left then comes from all nodes.
_LEFT = 0.01  # The share of the first lack at which that happens sooner.


class MaximumPrinciple:
    """Call it on all ranks.

    Args:
        comm: The ranks.
        pattern: A PETSc matrix with an entry for every two nodes of a cell.
        free: False at the owned nodes whose values are prescribed.
    """

    def __init__(self, comm: MPI.Comm, pattern: Any, free: np.ndarray) -> None:
        from scipy import sparse  # Slow to import.

        starts, columns, _ = pattern.getValuesCSR()
        self._comm = comm
        self._free = free
        owned = len(free)
        self._layout = Layout(comm, owned, columns.astype(np.int64))
        columns, lengths = self._layout.local(columns.astype(np.int64)), np.diff(starts)
        shape = (owned, self._layout.size)
        self._sums = sparse.csr_array((np.ones(len(columns)), columns, starts), shape)
        places = np.minimum(np.arange(lengths.max(initial=1))[:, None], lengths - 1)
        self._neighbours = columns[starts[:-1] + places].astype(np.intp)

    def enforced(
        self, old: np.ndarray, drifted: np.ndarray, new: np.ndarray, capacity: np.ndarray
    ) -> np.ndarray:
        """The new values with no new hollow or peak, and the same sum times the capacity.

        What other terms would have made of the old values, `drifted`, is within the range too.
        """
        lower, upper = (
            np.where(self._free, f(old, drifted), new) for f in (np.minimum, np.maximum)
        )
        return -self._filled(-upper, -self._filled(lower, new, capacity), capacity)

    def largest_around(self, values: np.ndarray) -> np.ndarray:
        """The largest value among each owned node and its neighbours."""
        return -self._least_around(self._layout.with_ghosts(-values))

    def _filled(self, old: np.ndarray, new: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        lowest = self._least_around(self._layout.with_ghosts(old))
        sunk = np.flatnonzero(new < lowest)
        around = self._least_around(self._layout.with_ghosts(new), sunk)
        if not self._anywhere(around >= new[sunk]):
            return new
        lowest[sunk] = self._brims(np.maximum(new, lowest), new, sunk)

        room = np.where(self._free, capacity * (new - lowest), 0)
        first = None
        for number in range(_PASSES + 1):
            lack = np.maximum(-room, 0)
            room += lack
            total = self._comm.allreduce(lack.sum())
            first = first or total
            if total <= _LEFT * first or number == _PASSES:
                break
            # Where no neighbour has anything to spare, the lack spreads until one has.
            weights = room + 1e-12 * first * self._free
            offered = self._sums @ self._layout.with_ghosts(weights)
            shares = np.divide(lack, offered, out=np.zeros_like(lack), where=lack > 0)
            room -= weights * (self._sums @ self._layout.with_ghosts(shares))
        spare = self._comm.allreduce(room.sum())
        room *= 1 - total / spare if total < spare else 0
        return np.where(self._free, lowest + room / capacity, new)

    def _brims(self, levels: np.ndarray, new: np.ndarray, sunk: np.ndarray) -> np.ndarray:
        """Let the levels drain, as water would, down to the new values at most."""
        levels, active, changed = self._layout.with_ghosts(levels), sunk, np.ones(1, dtype=bool)
        while self._anywhere(changed):
            drained = np.maximum(self._least_around(levels, active), new[active])
            changed = drained < levels[active]
            levels[active] = drained
            self._layout.update(levels)
            active = active[drained > new[active]]
        return levels[sunk]

    def _least_around(self, values: np.ndarray, nodes: Any = slice(None)) -> np.ndarray:
        least = values.take(self._neighbours[0, nodes])
        for neighbours in self._neighbours[1:]:
            np.minimum(least, values.take(neighbours[nodes]), out=least)
        return least

    def _anywhere(self, flags: np.ndarray) -> bool:
        return self._comm.allreduce(bool(flags.any()), op=MPI.LOR)
