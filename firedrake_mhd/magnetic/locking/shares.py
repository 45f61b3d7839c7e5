"""Where a field is strong enough for the cures of locking.

θ is how much of its velocity along the field a node keeps out of the coupling.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...discrete.spaces import FieldSpaces
from ..records import WaveRates

# θ rises from 0 to 1 as the Alfvén speed goes from these multiples of the gas's fastest signal to
# twice them: the largest speed, and the node's own. A θ that varies along the flow costs accuracy.
_LARGEST, _OWN = 2.0, 1.0
# The correction fades as the field comes to bend by this angle over a cell, up to twice it.
# It is exact for a straight field only, and lets a twisted one kink at the scale of hexahedra.
_BEND = 0.04


def is_strong(dimension: int, rates: WaveRates) -> bool:
    """An interval does not lock, nor does a field that is strong only across the mesh."""
    return dimension > 1 and rates.along_speed > _LARGEST * rates.signal_speed


def cross_field_share(alfven_speeds: np.ndarray, rates: WaveRates) -> np.ndarray:
    """θ, from the nodes' Alfvén speeds before the step."""
    overall = _ramp(rates.along_speed / (_LARGEST * rates.signal_speed))
    return overall * _ramp(alfven_speeds / (_OWN * rates.signal_speed))


def can_be_corrected(spaces: FieldSpaces) -> bool:
    """Whether edge_correction.py is of use on these elements. Parallelepipeds do not need it."""
    cells = spaces.cells
    is_warped = spaces.is_lowest_on_hexahedra and not cells.affine
    return is_warped or (cells.dimension == 3 and cells.simplex)


def correction_share(
    spaces: FieldSpaces, alfven_velocities: np.ndarray, rates: WaveRates
) -> np.ndarray | None:
    """How much of that correction each node gets in a strong field. None if none do."""
    if not can_be_corrected(spaces):
        return None
    cells = spaces.cells
    speeds = np.linalg.norm(alfven_velocities, axis=1, keepdims=True)
    sideways = max(cells.comm.allgather(np.hypot(*alfven_velocities.T[:2]).max(initial=0)))
    # Upright columns do not lock in an upright field.
    if cells.has_flat_layers and sideways < _LARGEST * rates.signal_speed:
        return None
    directions = np.zeros((cells.layout.size, 3))
    np.divide(alfven_velocities, speeds, out=directions[: len(speeds)], where=speeds > 0)
    cells.layout.update(directions)
    spreads = directions[cells.local_nodes].var(axis=1).sum(axis=1)
    moments = np.column_stack([spreads, np.ones(cells.count)])[:, None]
    sums = cells.sum_at_nodes(moments.repeat(len(cells.corners), axis=1))
    straightness = 1 - _ramp(np.sqrt(sums[:, 0] / sums[:, 1]) / _BEND)
    share = straightness * cross_field_share(speeds[:, 0], rates)
    return share if cells.comm.allreduce(share.any()) else None


def _ramp(ratio: Any) -> Any:
    rise = np.clip(ratio - 1, 0, 1)
    return rise**2 * (3 - 2 * rise)
