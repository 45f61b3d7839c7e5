"""A resistivity that acts across several cells in a step.

Crank-Nicolson takes a mode that should decay by exp(-z) through the midpoint W = 1 / (1 + z / 2),
to 2 W - 1, which tends to -1. So the second half of its change is multiplied by a polynomial Φ(W).
With Φ = 1 - O(z²) that keeps the order, the weak divergence and every steady state. With
0 ≤ Φ ≤ 1 the field still loses energy, and the mode now falls like 1 / z³.
"""

from __future__ import annotations

import numpy as np

from ...discrete.matrices import Operator
from ..coupling.protocols import Equations

_PHI = (1, 1, 1, -4, 2)  # The coefficients of W, W², ...


def filter_ringing(
    equations: Equations, half_step: Operator, old: np.ndarray, held: np.ndarray, change: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """What to add to an old H after a scaled change, and this rank's shares of two energies over μ.

    Those are the loss of its departure from the sustained field `held`, and what it gains from
    that field. `half_step` is the solve of diffusion.py.
    """
    filtered = np.zeros_like(change)
    load = np.empty_like(change)
    for coefficient in reversed(_PHI):
        equations.apply_mass(filtered + coefficient * change, load)
        half_step(load, filtered)
    correction = (filtered - change) / 2
    scale = equations.scale
    equations.apply_mass(correction, load)
    start, kept = (
        np.divide(field, scale, out=np.zeros_like(old), where=scale > 0)
        for field in (old - held, held)
    )
    return scale * correction, float(-(start + change + correction / 2) @ load), float(kept @ load)
