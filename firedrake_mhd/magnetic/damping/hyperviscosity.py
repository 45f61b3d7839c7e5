"""A viscosity of twelfth order, which sees nothing but the scale of the cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ...compiled.batches import copy_columns
from ...compiled.sparse import RowProducts
from ...discrete.matrices import block_diagonal
from ...discrete.nodal import row_dots, row_outers
from .roughness import Roughness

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
        return self._roughness(self._across(velocity), POWER)

    def impulse(self, rough_part: np.ndarray) -> np.ndarray:
        """-D v."""
        load = np.empty_like(rough_part)
        copy_columns(rough_part, load, -self._weights)
        return self._across(self._roughness.transposed(load, POWER))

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
        for _ in range(power - 1):
            root = self._roughness.matrix(3) @ root
        return self._roughness.matrix(3, np.sqrt(self._masses * exponents)) @ root

    def _across(self, rows: np.ndarray) -> np.ndarray:
        if self._directions is None:
            return rows
        return rows - self._directions * row_dots(self._directions, rows)[:, None]


class SingleHyperviscosity:
    """The impulse of those like one in 3D, in single precision, and only where D reaches."""

    def __init__(self, like: Hyperviscosity) -> None:
        self._roughness = like._roughness
        self._powers = self._roughness.powers(3, np.float32)
        comm, none = self._roughness.layout.comm, np.zeros(0, dtype=int)
        self._first, self._middle, self._last = (
            RowProducts(comm, none, np.float32, 3, adds=k == 2) for k in range(3)
        )

    def begin(self, viscosity: Hyperviscosity, masses: np.ndarray) -> None:
        """Take that one's D, divided on both sides by the roots of some masses."""
        assert viscosity._directions is not None
        reach = viscosity._weights
        for _ in range(POWER):
            reach = self._roughness.largest_around(reach)
        nodes = np.flatnonzero(reach)
        self._powers.restrict(reach > 0)
        for products in (self._first, self._middle, self._last):
            products.restrict(nodes)
        unit = self._roughness.layout.comm.allreduce(masses.max(initial=0), MPI.MAX)
        across = (np.eye(3) - row_outers(viscosity._directions[nodes])).T
        for products in (self._first, self._last):
            products.set(across * np.sqrt(unit / masses[nodes]))
        self._middle.set(np.eye(3)[..., None] * viscosity._weights[nodes], -1 / unit)

    def add_impulse(self, velocity: np.ndarray, out: np.ndarray) -> None:
        """For the owned nodes' rows, as the kernels store them."""
        powers = self._powers
        self._first(velocity, powers.rows)
        powers.multiply(POWER)
        self._middle(powers.rows, powers.rows)
        powers.multiply_by_transpose(POWER)
        self._last(powers.rows, out)
