"""Where a field is strong enough to lock the flow, and to leave its noise undamped."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ... import stabilisers
from ...discrete.spaces import FieldSpaces
from ...stabilisers import NUMBERS
from ..damping.roughness import Roughness
from ..measures.shared import NodalGas
from ..records import StrongField, WaveRates
from .nodal_field import NodalField

_CURES = {"field_projection", "edge_correction", "hyperviscosity"}


def can_be_corrected(spaces: FieldSpaces) -> bool:
    """Whether edge_correction.py is of use on these elements. Parallelepipeds do not need it."""
    cells = spaces.cells
    is_warped = spaces.is_lowest_on_hexahedra and not cells.affine
    return is_warped or (cells.dimension == 3 and cells.simplex)


class Shares:
    """Compares the field with the gas at each place, so no region turns off another's cures.

    A run whose field is nowhere strong pays for nothing here.
    """

    def __init__(self, spaces: FieldSpaces, at_nodes: NodalField, permeability: float) -> None:
        self._spaces, self._cells = spaces, spaces.cells
        self._at_nodes = at_nodes
        self._permeability = permeability
        self._cures = _CURES & stabilisers.active()

    @functools.cached_property
    def roughness(self) -> Roughness:
        """That of the mesh, which also knows the nodes' neighbours."""
        return Roughness(self._cells)

    def is_strong(self, rates: WaveRates) -> bool:
        """An interval does not lock, nor does a field that is strong only across the mesh."""
        can_lock = bool(self._cures) and self._cells.dimension > 1
        return can_lock and rates.dominance > NUMBERS["STRONG_FIELD"]

    def __call__(self, field: np.ndarray, gas: NodalGas, rates: WaveRates) -> StrongField:
        """For the values of an H that is strong."""
        nodal = self._at_nodes(field)
        signal = self.roughness.largest_around(gas.sound + gas.speed)
        relative = nodal * (np.sqrt(self._permeability / gas.density) / signal)
        ratio = np.linalg.norm(relative, axis=0)
        onset = float(_ramp(rates.dominance / NUMBERS["STRONG_FIELD"]))
        # A node's own threshold is lower, since a θ that varies along the flow costs accuracy.
        share = np.minimum(onset, _ramp(ratio / NUMBERS["STRONG_NODE"]))
        corrects = "edge_correction" in self._cures and can_be_corrected(self._spaces)
        return StrongField(
            field=nodal,
            signal=signal,
            onset=onset,
            share=share * ("field_projection" in self._cures),
            correction_share=self._where_straight(relative, ratio, share) if corrects else None,
        )

    def _where_straight(
        self, relative: np.ndarray, ratio: np.ndarray, share: np.ndarray
    ) -> np.ndarray | None:
        """The correction is exact for a straight field only, and lets a twisted one kink."""
        cells = self._cells
        sideways = max(cells.comm.allgather(np.hypot(*relative[:2]).max(initial=0)))
        # Upright columns do not lock in an upright field.
        if cells.has_flat_layers and sideways < NUMBERS["STRONG_FIELD"]:
            return None
        directions = np.zeros((cells.layout.size, 3))
        np.divide(relative, ratio, out=directions[: len(ratio)].T, where=ratio > 0)
        cells.layout.update(directions)
        spreads = directions[cells.local_nodes].var(axis=1).sum(axis=1)
        moments = np.column_stack([spreads, np.ones(cells.count)])[:, None]
        sums = cells.sum_at_nodes(moments.repeat(len(cells.corners), axis=1))
        share = share * (1 - _ramp(np.sqrt(sums[:, 0] / sums[:, 1]) / NUMBERS["STRAIGHT_FIELD"]))
        return share if cells.comm.allreduce(share.any()) else None


def _ramp(ratio: Any) -> Any:
    """Rises smoothly from 0 to 1 as the ratio goes from 1 to 2."""
    rise = np.clip(ratio - 1, 0, 1)
    return rise**2 * (3 - 2 * rise)
