"""The terms of edge_correction.py and their variations, to add to the kernels' results."""

from __future__ import annotations

import numpy as np

from ...discrete.spaces import FieldSpaces
from .cross_field import CrossField
from .edge_correction import EdgeCorrection


class CorrectedCoupling:
    """Corrects a share of H × v, for the nodal H of `cross_field`. Nothing is scaled.

    The current of the `equilibrium`'s field exerts no force here.

    Attributes:
        nodes: The owned nodes at which its forces are, which include all that have a share.
    """

    def __init__(
        self, spaces: FieldSpaces, cross_field: CrossField, equilibrium: np.ndarray | None
    ) -> None:
        self._correction = EdgeCorrection(spaces)
        self._cross_field = cross_field
        self._equilibrium = equilibrium
        self._equilibrium_current: np.ndarray | float = 0.0

    def begin(self, share: np.ndarray) -> None:
        """Take in a step's share of the correction at the owned nodes."""
        has_grown = self._correction.cover(share > 0)
        self.nodes = self._correction.nodes
        self._share = share[self.nodes, None]
        if has_grown and self._equilibrium is not None:
            self._equilibrium_current = self._correction.current(self._equilibrium)

    def force(self, midpoint: np.ndarray) -> np.ndarray:
        """Over μ, for the midpoint's H. P must have moved there."""
        self._field = self._share * self._cross_field.midpoint.T[self.nodes]
        self._current = self._correction.current(midpoint) - self._equilibrium_current
        return np.cross(self._current, self._field)

    def induction(self, velocity: np.ndarray) -> np.ndarray:
        """For the midpoint's velocity, and the field of the last :meth:`force`."""
        self._velocity = velocity[self.nodes]
        self._electric_field = np.cross(self._field, self._velocity)
        return self._correction.induction(self._electric_field)

    def equilibrium_power(self) -> float:
        """Over μ, what the field then loses and the gas does not get, on this rank."""
        return float((self._equilibrium_current * self._electric_field).sum())

    def force_action(self, variation: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """For a variation of the midpoint's H, and its nodal values."""
        varied = np.cross(self._current, self._share * nodal[self.nodes])
        return np.cross(self._correction.current(variation), self._field) + varied

    def induction_action(self, velocity: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """For variations of the midpoint's velocity at `nodes`, and of the change's nodal H."""
        varied = np.cross(self._share / 2 * nodal[self.nodes], self._velocity)
        return self._correction.induction(np.cross(self._field, velocity) + varied)
