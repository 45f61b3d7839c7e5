"""What a magnetic step takes over from the ones before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


class Compact:
    """A vector of which seven digits are enough, in any units."""

    def __init__(self, values: np.ndarray) -> None:
        self._size = max(values.max(initial=0), -values.min(initial=0), np.finfo(float).tiny)
        self._values = np.empty(len(values), dtype=np.float32)
        np.multiply(values, 1 / self._size, out=self._values)

    def add_to(self, out: np.ndarray, factor: float = 1.0) -> None:
        """Add a multiple of the vector."""
        out += np.multiply(self._values, factor * self._size, dtype=float)


@dataclass(frozen=True)
class SolvedStep:
    """A step's scaled change of H, and the residual that it left."""

    start: float
    dt: float
    change: Compact
    residual: Compact


class PastSteps:
    """The last two steps' changes of H, and the residuals that they left."""

    def __init__(self) -> None:
        self._steps: list[SolvedStep] = []

    def extrapolate(self, time: float, dt: float, guess: np.ndarray) -> None:
        """Add the change that the last two steps predict, if there are two."""
        middles = sorted({step.start + step.dt / 2 for step in self._steps})
        if len(middles) == 2:
            first, last = self._steps
            early, late = middles
            reach = (time + dt / 2 - late) / (late - early)
            last.change.add_to(guess, (1 + reach) * dt / last.dt)
            first.change.add_to(guess, -reach * dt / first.dt)

    def repeat(self, dt: float, guess: np.ndarray) -> None:
        """Add the change at the last step's rate, if there is one."""
        for last in self._steps[-1:]:
            last.change.add_to(guess, dt / last.dt)

    def last_residual(self) -> Compact | None:
        """The last residual. A step makes up for it, so the weak divergence does not add up."""
        return self._steps[-1].residual if self._steps else None

    def record(self, step: SolvedStep) -> None:
        """Keep a step that has been accepted."""
        self._steps = [*self._steps[-1:], step]
