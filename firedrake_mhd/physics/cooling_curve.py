"""A cooling function as pieces of power laws, and the exact temperatures along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curve:
    """ln Λ = intercept + exponent ln T, from each start up to the next. Below the first, Λ = 0.

    Attributes:
        starts: The logarithms of the temperatures.
    """

    starts: np.ndarray
    intercepts: np.ndarray
    exponents: np.ndarray

    def log_ratio(self, temperature: np.ndarray, span: np.ndarray) -> np.ndarray:
        """The change of ln T under dT/ds = -Λ(T), over a span of s (Townsend 2009)."""
        level = np.log(temperature)
        change = np.zeros_like(temperature)
        piece = self.starts.searchsorted(level) - 1
        nodes = np.flatnonzero((piece >= 0) & (span > 0))
        level, piece, span = level[nodes], piece[nodes], span[nodes]
        # Piece by piece, since a running integral loses the digits of a curve that spans decades.
        with np.errstate(all="ignore"):
            while len(nodes):
                bend = 1 - self.exponents[piece]
                bend[bend == 0] = 1e-20
                rate = np.exp(self.intercepts[piece] - bend * level)
                drop = np.log1p(-bend * rate * span) / bend
                room = self.starts[piece] - level
                change[nodes] += np.fmax(drop, room)
                on = np.flatnonzero(~(drop >= room) & (piece > 0))
                span = np.maximum(span[on] + np.expm1(bend[on] * room[on]) / (bend * rate)[on], 0)
                nodes, level, piece = nodes[on], self.starts[piece[on]], piece[on] - 1
        return change

    def rate(self, temperature: np.ndarray) -> np.ndarray:
        """Λ / T."""
        level = np.log(temperature)
        piece = self.starts.searchsorted(level) - 1
        rates = np.exp(self.intercepts[piece] + (self.exponents[piece] - 1) * level)
        return np.where(piece >= 0, rates, 0)

    def above(self, cutoff: float) -> Curve:
        """The same with Λ = 0 below a temperature."""
        first = max(int(self.starts.searchsorted(np.log(cutoff), "right")) - 1, 0)
        starts = np.maximum(self.starts[first:], np.log(cutoff))
        return Curve(starts, self.intercepts[first:], self.exponents[first:])


def power_law(exponent: float) -> Curve:
    """Λ = T to a power."""
    return Curve(np.array([-np.inf]), np.zeros(1), np.array([exponent]))


def through(levels: np.ndarray, rates: np.ndarray) -> Curve:
    """The power laws through some points (ln T, ln Λ). The last one has no end."""
    exponents = np.diff(rates) / np.diff(levels)
    return Curve(levels[:-1], rates[:-1] - exponents * levels[:-1], exponents)
