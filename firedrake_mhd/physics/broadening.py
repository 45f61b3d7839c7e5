"""Broadening a transition region that the mesh does not resolve.

The conductivity is multiplied by a factor, and cooling and heating are divided by it. That only
stretches a steady layer, so it passes the same mass and energy to the corona.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import stabilisers
from ..discrete.geometry.cells import Cells
from ..discrete.nodal import row_dots, row_products, unit_rows
from ..discrete.nodal_gradient import NodalGradient
from ..discrete.problem import DiscreteProblem
from ..stabilisers import NUMBERS
from ..state import State

Columns = list[np.ndarray]
_LAYER_CELLS = 2  # In which the temperature of a broadened layer rises by e: the paper's 1 / δ.


class Broadening:
    """The least conductivity at each owned node, which a step takes from the gas before it.

    Args:
        problem, state: The simulation's.
        below: The temperature below which the conductivity stays as it is there, or "adaptive".
        conductivity: Gives that along the field, for the gas's columns and a time.
        directions: Gives the field's direction for those columns, or nothing if all conduct.

    Attributes:
        least: None while nothing is broadened.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        below: float | str,
        conductivity: Callable[[Columns, float], Any],
        directions: Callable[[Columns], list[Any]],
    ) -> None:
        self._cells, self._gas, self._state = problem.cells, problem.gas, state
        self._below, self._conductivity, self._directions = below, conductivity, directions
        self._gradient: NodalGradient | None = None
        self._is_bounded = "bounded_broadening" in stabilisers.active()
        self.least: np.ndarray | None = None
        state.broadeners.append(self._factor)

    def _factor(self) -> Any:
        state, self.least = self._state, None
        if self._below == "adaptive" and not state.heatings:
            return 1.0
        gas = state.view.columns
        own = np.broadcast_to(self._conductivity(gas, state.time), len(gas[0]))
        if self._below == "adaptive":
            self.least = self._adapted(gas, own)
        else:
            warmed = [*gas[:-1], np.maximum(gas[-1], self._below * gas[0])]
            self.least = np.where(warmed[-1] > gas[-1], self._conductivity(warmed, state.time), 0)
        if self.least is None:
            return 1.0
        return np.divide(
            self.least, own, out=np.ones_like(own), where=(self.least > own) & (own > 0)
        )

    def _adapted(self, gas: Columns, own: np.ndarray) -> np.ndarray | None:
        """Johnston, Hood, De Moortel, Pagano and Howson (2021), equation 11.

        By itself that would also slow the cooling of a uniform gas whose Field length is below the
        cells' size. So the factor is bounded by a power of the conductivity's rise over a cell.
        """
        along, spacing, rise = self._resolution(gas, own)
        excess = rise - NUMBERS["RESOLVED_RISE"] if self._is_bounded else rise + np.inf
        if not self._anywhere(excess > 0):
            return None
        rates = [heating(self._state) for heating in self._state.heatings]
        if not self._anywhere(np.array([np.any(rate < 0) for rate in rates])):
            return None
        density, *velocity, pressure = gas
        speed = np.abs(sum(v * b for v, b in zip(velocity, along.T, strict=False)))
        enthalpy = speed * (self._gas.internal_energy(density, density) + density)
        radiative = 4 * own * np.abs(sum(rates)) * density / pressure
        length = _LAYER_CELLS * spacing
        wanted = length / 2 * (enthalpy + np.sqrt(enthalpy**2 + radiative))
        most = own * np.exp(np.minimum(NUMBERS["RISE_POWER"] * excess, 50))
        return np.where(excess > 0, np.minimum(wanted, most), 0)

    def _resolution(self, gas: Columns, own: np.ndarray) -> tuple[np.ndarray, ...]:
        """The direction of the flux, the cells' length along it, and the rise of ln κ over that."""
        if self._gradient is None:
            self._gradient, self._metric = NodalGradient(self._cells), _metric(self._cells)
        slopes = self._gradient(np.log(np.maximum(own, np.finfo(float).tiny)))
        directions = self._directions(gas)
        along = np.column_stack(directions) if directions else unit_rows(slopes)
        in_mesh = along[:, : self._cells.dimension]
        crossed = np.sqrt(row_dots(in_mesh, row_products(self._metric, in_mesh)))
        spacing = np.divide(1, crossed, out=np.zeros_like(crossed), where=crossed > 0)
        # A line that is almost across a 2D mesh leaves its cell slowly, as if in a fine 3D mesh.
        inclination = np.linalg.norm(in_mesh, axis=1)
        return in_mesh, spacing, np.abs(row_dots(slopes, in_mesh)) * spacing * inclination

    def _anywhere(self, flags: np.ndarray) -> bool:
        return self._cells.comm.allreduce(bool(flags.any()), op=MPI.LOR)


def _metric(cells: Cells) -> np.ndarray:
    """The G at each owned node for which a unit vector b crosses √(b · G b) cells in a length 1."""
    offsets = cells.vertices - cells.vertices.mean(axis=1, keepdims=True)
    count = len(cells.corners)
    squares = 4 / count * np.einsum("cvx,cvy->cxy", offsets, offsets)
    sums = cells.sum_at_nodes(np.repeat(squares[:, None], count, axis=1))
    return np.linalg.inv(sums / cells.sum_at_nodes(np.ones((cells.count, count, 1, 1))))
