"""The reduced Jacobian on a box, for coefficients that vary along the last axis only.

It is M + Kᵀ W K + η Δt / 2 Cᵀ M C. Here M is a mass matrix, C the curl, K takes H to the integrals
of its curl against the nodes' basis functions, and W is each node's stiffness. All but W are
products of one factor for each axis. Along a transformed axis a factor is a number for each mode,
so each mode has a banded matrix along the last axis.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ....discrete.geometry.box import Axis


class _Factors(NamedTuple):
    """One axis's matrices. Its cells are counted as its nodes are, with a spare one at a wall."""

    node_mass: Any
    cell_mass: Any
    difference: Any  # From nodes to cells.
    spread: Any  # From cells to integrals against the nodes' basis functions.
    inverse_lumped: Any
    identity: Any


def _symbols(axis: Axis, angles: np.ndarray) -> _Factors:
    h = axis.planes[1] - axis.planes[0]
    ones = np.ones_like(angles)
    if axis.periodic:
        difference, mean = np.exp(1j * angles) - 1, (1 + np.exp(-1j * angles)) / 2
    else:
        difference, mean = -2 * np.sin(angles / 2), np.cos(angles / 2)
    symbols = h * (2 + np.cos(angles)) / 3, h * ones, difference / h, h * mean, ones / h, ones
    return _Factors(*map(scipy.sparse.diags_array, symbols))


def _line(axis: Axis) -> _Factors:
    if axis.periodic:
        return _Factors(*[scipy.sparse.eye_array(1)] * 6)
    h = np.diff(axis.planes)
    diagonals = scipy.sparse.diags_array
    above, below = np.r_[h, 0], np.r_[0, h]
    return _Factors(
        diagonals([h / 6, (above + below) / 3, h / 6], offsets=[-1, 0, 1]),
        diagonals(above),
        diagonals([np.r_[-1 / h, 0], 1 / h], offsets=[0, 1]),
        diagonals([h / 2, above / 2], offsets=[-1, 0]),
        diagonals(2 / (above + below)),
        scipy.sparse.eye_array(len(above)),
    )


class BoxMatrix:
    """Solves for the components of H along the edges, mode by mode.

    Args:
        axes: The box's.
        angles: The modes of :class:`BoxTransform`.
        free: Whether there is an unknown, (plane, component). One plane stands for a periodic axis.
    """

    def __init__(
        self, axes: Sequence[Axis], angles: Sequence[np.ndarray], free: np.ndarray
    ) -> None:
        self._free = free.ravel()
        self._modes = [_symbols(axis, a) for axis, a in zip(axes, angles, strict=False)]
        self._line = _line(axes[2])
        self._factor = np.zeros((1, 0))

    def factorise(self, stiffness: np.ndarray, diffusion: float) -> None:
        """Take W times the lumped mass, as (plane, row, column), and η Δt / 2."""
        size = len(self._free)
        width = min(9, size)
        numbers = [np.ones(self._modes[0].identity.shape[0])]
        bands = [np.zeros((size, width))]
        bands[0][~self._free, 0] = 1
        for first, second, weight, factor in self._terms(stiffness, diffusion):
            symbols = [factor(k, f, f.identity).diagonal() for k, f in enumerate(self._modes)]
            numbers.append(np.prod(symbols, axis=0))
            line = scipy.sparse.diags_array(np.broadcast_to(weight, size // 3))
            line = (line if len(symbols) == 3 else factor(2, self._line, line)).tocoo()
            rows, columns = 3 * line.row + first, 3 * line.col + second
            kept = (rows >= columns) & self._free[rows] & self._free[columns]
            bands.append(np.zeros((size, width)))
            bands[-1][columns[kept], (rows - columns)[kept]] = line.data[kept]
        whole = (np.transpose(numbers) @ np.reshape(bands, (len(bands), -1))).reshape(-1, width)
        self._factor = scipy.linalg.cholesky_banded(whole.T, overwrite_ab=True, lower=True)

    def solve(self, lines: np.ndarray) -> np.ndarray:
        """The solution for the loads (mode, plane, component)."""
        solution = scipy.linalg.cho_solve_banded(
            (self._factor, True), lines.ravel(), overwrite_b=True, check_finite=False
        )
        return solution.reshape(lines.shape)

    def _terms(self, stiffness: np.ndarray, diffusion: float) -> Iterator[tuple[Any, ...]]:
        """The row's and the column's component, a weight, and the factor of any axis."""
        for b in range(3):
            yield b, b, 1.0, lambda k, f, w, b=b: w @ (f.cell_mass if k == b else f.node_mass)
        curls = list(itertools.permutations(range(3), 2))
        for (a, b), (c, d) in itertools.product(curls, curls):
            sign = 1 if (a - b) % 3 == (c - d) % 3 else -1

            def tension(k: int, f: _Factors, w: Any, rows: Any = (a, b), by: Any = (c, d)) -> Any:
                return _moment(f, k, *rows).conj().T @ w @ f.inverse_lumped @ _moment(f, k, *by)

            def decay(k: int, f: _Factors, w: Any, rows: Any = (a, b), by: Any = (c, d)) -> Any:
                mass = f.node_mass if k == rows[0] else f.cell_mass
                return _curl(f, k, *rows).conj().T @ w @ mass @ _curl(f, k, *by)

            if stiffness[:, a, c].any():
                yield b, d, sign * stiffness[:, a, c], tension
            if a == c and diffusion:
                yield b, d, sign * diffusion, decay


def _curl(factors: _Factors, axis: int, current: int, field: int) -> Any:
    """An axis's factor of what one component of H gives one of its curl, but for the sign."""
    return factors.identity if axis in (current, field) else factors.difference


def _moment(factors: _Factors, axis: int, current: int, field: int) -> Any:
    spread = factors.node_mass if axis == current else factors.spread
    return spread @ _curl(factors, axis, current, field)
