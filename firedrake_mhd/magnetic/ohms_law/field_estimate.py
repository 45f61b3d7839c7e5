"""The H in the middle of a step, for terms that are implicit in the current alone.

Where such a term is stiff, the field drifts over several cells in a step. Taking each solution for
the next estimate would then twist it more every time, so all so far are mixed (Anderson 1965).
"""

from __future__ import annotations

import firedrake as fd
import numpy as np

from ...state import State
from ..numbering import FieldNumbering

MOST_ESTIMATES = 40  # Each moves a front by a cell.
# By how much of the change, or else of the field, a solution may differ from its estimate.
_SETTLED, _NEGLIGIBLE = 0.05, 1e-8


class FieldEstimate:
    """Changes of H are scaled, as the solver's unknowns are. Call it on all ranks.

    Attributes:
        parts: The estimate's Functions.
    """

    def __init__(self, state: State, numbering: FieldNumbering) -> None:
        self._state, self._numbering = state, numbering
        self._comm = state.spaces.cells.comm
        self.parts = [fd.Function(space) for space in state.spaces.parts]
        self._tried: list[tuple[np.ndarray, np.ndarray]] = []

    def begin(self) -> None:
        """Take the field before the step."""
        self._tried.clear()
        self._change = np.zeros(self._numbering.owned)
        self._show(self._change)

    def improve(self, change: np.ndarray, scale: np.ndarray) -> None:
        """From the change that the present estimate has led to."""
        self._tried.append((change, change - self._change))
        changes, misses = np.swapaxes(self._tried, 0, 1)
        table = self._comm.allreduce(np.diff(misses, axis=0) @ misses.T)
        weights = np.linalg.lstsq(np.diff(table), table[:, -1], rcond=1e-12)[0]
        self._change = change - weights @ np.diff(changes, axis=0)
        self._show(scale * self._change)

    def has_settled(self, change: np.ndarray, field: float) -> bool:
        """Whether that change is near the estimated one. `field` is the norm of H."""
        miss = change - self._change
        missed, changed = np.sqrt(self._comm.allreduce(np.array([miss @ miss, change @ change])))
        return bool(missed <= max(_SETTLED * changed, _NEGLIGIBLE * field))

    def _show(self, change: np.ndarray) -> None:
        self._numbering.write_midpoint(self.parts, self._state.field_parts, change)
