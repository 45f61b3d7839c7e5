"""The force that an irregular mesh gives a smooth field which should be near a balance.

It is of the size of h |H|², and differs from node to node. The field cannot yield to all of it, so
at a low β it goes on driving the gas.
"""

from __future__ import annotations

import numpy as np

from ..coupling.protocols import Equations
from ..records import WaveRates
from .roughness import root_mean_squares, rough_part

_NEAR_BALANCE = 0.05  # The rough part's least share of the force.
_SMOOTH = 0.02  # Its largest share of |H|² / h. A jump in the field has more.


def false_force(equations: Equations, rates: WaveRates, extent: float) -> float:
    """Its root mean square over ρ (c + |v|)² / L, after `Equations.begin`. Else 0."""
    boundary, mass = equations.momentum.boundary, equations.momentum.mass
    cells = boundary.cells
    whole = boundary.permeability * equations.old_force() / mass
    boundary.constrain(whole)
    rough = rough_part(cells, whole)
    size, whole_size = root_mean_squares(cells, mass, rough, whole)
    jumps = np.abs(rough).T * cells.planar_mass ** (1 / cells.dimension) / rates.along_speed**2
    if size < _NEAR_BALANCE * whole_size or cells.comm.allreduce(np.any(jumps > _SMOOTH)):
        return 0.0
    return size * extent / rates.signal_speed**2
