"""The error of the waves that a step skips, beside the motion that there is.

A wave's error in time is that in space when it moves by a cell in a step. The velocity then changes
in the step by as much as it does from cell to cell. That holds for any wave, of any amplitude, so
the ratio of the two changes is the Courant number of whatever the motion consists of.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..discrete.geometry.cells import Cells
from ..discrete.nodal import row_dots
from ..magnetic.step import StepReport
from .clock import Clock

# A wave of 12 cells has an error in phase of this times its Courant number squared.
_PHASE_ERROR = (2 * math.pi / 12) ** 2 / 12
_FALSE_FORCE = 0.003  # Of the current's variation: the size of the waves that its error excites.
_ROUND_OFF = 1e-12  # Of the field.
_FORGETTING = 1 / 8  # The decay of the peaks in a step, over the wavenumber times the cells' size.


@dataclass(frozen=True)
class Motion:
    """Its sizes are square roots of twice a kinetic energy.

    Attributes:
        variation: The velocity's change from cell to cell.
        acceleration: Its rate of change, less what the parts with a CFL condition account for.
        longest_step: That at which the error would be the tolerance.
    """

    variation: float = 0.0
    acceleration: float = 0.0
    longest_step: float = math.inf


class WaveControl:
    """`factor` multiplies the change that the tolerance allows."""

    def __init__(self, cells: Cells, permeability: float, tolerance: float, factor: float) -> None:
        self._cells = cells
        self._permeability, self._tolerance = permeability, tolerance
        self._courant = factor * math.sqrt(tolerance / _PHASE_ERROR)
        # No wave is faster than the fastest, whatever the estimate finds.
        self._resolving_courant = min(1.0, 10 * math.sqrt(tolerance))

    def resolving_step(self, report: StepReport) -> float:
        """A step that resolves every wave, and so is never cut."""
        return self._resolving_courant / max(report.data.rates.fast, report.term_rate)

    def measure(
        self,
        clock: Clock,
        report: StepReport,
        old: list[np.ndarray],
        new: list[np.ndarray],
        slip: np.ndarray | None,
    ) -> Motion:
        """From the columns of the gas before and after a step, and :attr:`Balance.slip`."""
        cells, dt = self._cells, report.data.dt
        mass = cells.lumped_mass * new[0]
        before, after = (np.column_stack(gas[1:-1]) for gas in (old, new))
        whole, explicit = after - before, 2 * (report.data.velocity - before)
        squares = [mass @ row_dots(rows, rows) for rows in (whole, explicit, after)]
        squares.append(self._squared_variation(after, mass))
        weights = (
            self._permeability * cells.lumped_mass * cells.planar_mass ** (2 / cells.dimension)
        )
        squares.append(self._squared_variation(report.currents, weights))
        squares.append(0.0 if slip is None else mass @ row_dots(slip, slip))
        sizes = np.sqrt(cells.comm.allreduce(np.array(squares)))
        change, explained, speed, variation, bend, missed = sizes

        # A standing wave's velocity and its acceleration each pass through zero.
        wavenumber = max(variation / speed if speed else 0, math.pi * cells.spacing / cells.extent)
        kept = math.exp(-_FORGETTING * wavenumber)
        variation = max(variation, kept * clock.variation)
        root = math.sqrt(self._permeability)
        remembered = min(kept * clock.acceleration, root * report.change / dt)
        acceleration = max((change - explained) / dt, remembered)

        noise = _FALSE_FORCE * bend + _ROUND_OFF * root * report.field
        allowed = self._courant * variation + noise
        longest = allowed / acceleration if acceleration > 0 else math.inf
        if missed > 0:  # A stiff drag slows the waves, but the magnetic step does not know that.
            allowed = self._tolerance * max(speed, variation) + noise
            longest = min(longest, dt * math.sqrt(allowed / missed))
        return Motion(variation, acceleration, max(longest, self.resolving_step(report)))

    def _squared_variation(self, rows: np.ndarray, weights: np.ndarray) -> float:
        """This rank's share of the weighted sum of (h ∇u)², from the variances within the cells."""
        cells = self._cells
        values = cells.layout.with_ghosts(np.column_stack([rows, weights]))
        first, *others = (values.take(corner, axis=0) for corner in cells.local_nodes.T)
        sums, squares = np.zeros_like(first), np.zeros(len(first))
        for corner in others:
            corner -= first
            sums += corner
            squares += row_dots(corner[:, :-1], corner[:, :-1])
        means = sums / (len(others) + 1)
        variances = squares / (len(others) + 1) - row_dots(means[:, :-1], means[:, :-1])
        return 4 * self._nodes_per_cell * (first[:, -1] + means[:, -1]) @ variances

    @functools.cached_property
    def _nodes_per_cell(self) -> float:
        return self._cells.first_nodes[-1] / self._cells.comm.allreduce(self._cells.count)
