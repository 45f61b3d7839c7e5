"""The fluid's boundary conditions within a Runge-Kutta stage, and what crosses the boundary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.boundary.states import InflowState
from ..discrete.nodal import conserved_values, row_dots
from ..model.gas import IsothermalGas
from ..state import State
from .outflow import exterior_state
from .porous import Porous
from .replacements import Replacement, replaces


class FluidBoundary:
    """Works on arrays of conserved unknowns, one row a node.

    Attributes:
        held_nodes: The nodes whose unknowns :meth:`impose` changes.
        exchanging_nodes: Those at which mass can enter or leave.
        replacements: Those of the patches that have any.
        open_nodes, open_normals: The nodes of outflows, and the integrals of phi_i n over those.
    """

    def __init__(self, boundary: BoundaryNodes) -> None:
        self._boundary = boundary
        self._gas = boundary.gas
        self.replacements = [
            (Porous if patch.gas.porous else Replacement)(boundary, patch)
            for patch in boundary.patches
            if replaces(patch)
        ]
        self._imposed = np.union1d(boundary.inflow_nodes, boundary.nodes_of(replaces))
        self.held_nodes = np.union1d(boundary.wall_nodes, self._imposed)
        normals = boundary.normals(boundary.outflow_facets)
        self.open_nodes = np.flatnonzero(normals.any(axis=1))
        self.open_normals = normals[self.open_nodes]
        self._crossed = np.flatnonzero(boundary.areas(~boundary.wall_facets))
        self.exchanging_nodes = np.union1d(self._crossed, self._imposed)
        everywhere = np.ones_like(boundary.outflow_facets)
        self._crossed_normals = boundary.normals(everywhere)[self._crossed]
        self._imposed_mass = boundary.cells.lumped_mass[self._imposed]

    def follow(self, state: State) -> None:
        """Take in the state at the start of a step. Call it on all ranks."""
        for replacement in self.replacements:
            replacement.follow(state.view)
        if reservoirs := [each for each in self.replacements if isinstance(each, Porous)]:
            own = max(each.returning(state.conserved.dat.data_ro) for each in reservoirs)
            fastest = max(self._boundary.cells.comm.allgather(own))
            for reservoir in reservoirs:
                reservoir.fastest_return = fastest

    def inflows_at(self, time: float) -> Iterator[InflowState]:
        """Evaluate each."""
        for _, inflow in self._boundary.inflows:
            inflow.move_to(time)
            yield inflow

    def shortfall(self, unknowns: np.ndarray, time: float) -> np.ndarray:
        """The density per time that the inflows have to add, for :meth:`impose`."""
        rates = np.zeros(len(self._imposed))
        for inflow in self.inflows_at(time):
            rates[self._imposed.searchsorted(inflow.nodes[inflow.fed])] = inflow.shortfall(unknowns)
        return rates / self._imposed_mass

    def impose(
        self, unknowns: np.ndarray, time: float, duration: float, added: np.ndarray
    ) -> np.ndarray:
        """Set the held nodes after a stage, and add a density. Returns that mass and energy."""
        boundary = self._boundary
        walls = boundary.wall_nodes
        # The total energy stays, so the internal energy can only rise.
        unknowns[walls, 1:-1] = boundary.along_walls(unknowns[walls, 1:-1])
        before = unknowns[self._imposed]
        if added.any():
            gas = self._primitive(before[added != 0])
            gas[:, 0] += added[added != 0]
            unknowns[self._imposed[added != 0]] = conserved_values(self._gas, gas)
        for _, inflow in boundary.inflows:
            inflow.impose(unknowns)
        for replacement in self.replacements:
            replacement.impose(unknowns, time, duration)
        return (self._imposed_mass @ (unknowns[self._imposed] - before))[[0, -1]]

    def exterior(self, unknowns: np.ndarray) -> np.ndarray:
        """The unknowns of the open nodes' exterior nodes."""
        inside = self._primitive(unknowns[self.open_nodes])
        far = self._boundary.surroundings
        assert far is not None
        rows = far.nodes.searchsorted(self.open_nodes)
        fluid = far.fluid[rows]
        alfven = far.field[rows] * np.sqrt(self._boundary.permeability / fluid[:, :1])
        outside = exterior_state(self._gas, inside, fluid, alfven, far.normals[rows])
        return conserved_values(self._gas, outside)

    def inflow_rate(
        self, unknowns: np.ndarray, exterior: np.ndarray, viscosity: np.ndarray
    ) -> np.ndarray:
        """The mass and energy that enter per time, given the exterior nodes and their d_ij."""
        if not len(self._crossed):
            return np.zeros(2)
        rate = -self._flux(self._as_seen(unknowns[self._crossed]), self._crossed_normals)
        if len(exterior):
            inside = self._as_seen(unknowns[self.open_nodes])
            half = self.open_normals / 2
            rate += self._flux(inside, half) - self._flux(exterior, half)
            rate += (viscosity @ (exterior - inside))[[0, -1]]
        return rate

    def _as_seen(self, rows: np.ndarray) -> np.ndarray:
        """The kernels' fluxes have an isothermal gas at its temperature, whatever its energy."""
        if isinstance(self._gas, IsothermalGas):
            return conserved_values(self._gas, self._primitive(rows))
        return rows

    def _primitive(self, rows: np.ndarray) -> np.ndarray:
        result = rows.copy()
        result[:, 1:-1] /= rows[:, :1]
        kinetic = 0.5 * row_dots(rows[:, 1:-1], result[:, 1:-1])
        result[:, -1] = self._gas.pressure(rows[:, 0], rows[:, -1] - kinetic)
        return result

    def _flux(self, rows: np.ndarray, normals: np.ndarray) -> np.ndarray:
        primitive = self._primitive(rows)
        flow = row_dots(primitive[:, 1:-1], normals)
        return np.array([flow @ rows[:, 0], flow @ (rows[:, -1] + primitive[:, -1])])
