"""A viscosity of twelfth order, which sees nothing but the scale of the cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...discrete.geometry.roughness import Roughness
from ...discrete.matrices import block_diagonal, scale_matrix
from ...discrete.nodal import row_dots, row_outers

# A lower power damps the resolved flow of a coarse mesh at the Alfvén rate.
POWER = 3


class Hyperviscosity:
    """The impulse -D v over a step, with D = (R³ Q)ᵀ M g R³ Q and the R of :class:`Roughness`.

    D is symmetric and never negative, so it only takes kinetic energy.

    Args:
        roughness: R.
        masses: The diagonal of M.
        exponents: That of g, the rate times the step.
        directions: Unit rows, along which Q removes the velocity. Without them, Q = I.
    """

    def __init__(
        self,
        roughness: Roughness,
        masses: np.ndarray,
        exponents: np.ndarray,
        directions: np.ndarray | None = None,
    ) -> None:
        self._roughness = roughness
        self._masses, self._exponents = masses, exponents
        self._weights = masses * exponents
        self._directions = directions

    def rough_part(self, velocity: np.ndarray) -> np.ndarray:
        """R³ Q v, for the owned nodes' rows."""
        velocity = self._across(velocity)
        for _ in range(POWER):
            velocity = self._roughness(velocity)
        return velocity

    def impulse(self, rough_part: np.ndarray) -> np.ndarray:
        """-D v."""
        load = rough_part * -self._weights[:, None]
        for _ in range(POWER):
            load = self._roughness.transposed(load)
        return self._across(load)

    def losses(self, rough_part: np.ndarray) -> np.ndarray:
        """Each owned node's term of v · D v."""
        return self._weights * row_dots(rough_part, rough_part)

    def root(self) -> Any:
        """The PETSc matrix whose square is D."""
        return self._root(self._exponents, POWER)

    def narrow_root(self) -> Any:
        """One with a single R, for preconditioners.

        Its smaller g shares the error between the roughest patterns and the others.
        """
        halves = self._exponents / 2
        return self._root(2 * np.minimum(halves, halves ** (1 - 1 / POWER)), 1)

    def _root(self, exponents: np.ndarray, power: int) -> Any:
        assert self._directions is not None
        root = block_diagonal(self._roughness.layout.comm, np.eye(3) - row_outers(self._directions))
        single = self._roughness.matrix(3)
        for _ in range(power):
            root = single @ root
        scale_matrix(root, np.sqrt(self._masses * exponents).repeat(3), None)
        return root

    def _across(self, rows: np.ndarray) -> np.ndarray:
        if self._directions is None:
            return rows
        return rows - self._directions * row_dots(self._directions, rows)[:, None]
