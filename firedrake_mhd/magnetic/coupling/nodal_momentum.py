"""The momentum equation of the magnetic step, which the lumped mass makes nodal."""

from __future__ import annotations

import numpy as np

from ...compiled.batches import copy_columns
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.nodal import row_products


class NodalMomentum:
    """How the nodal velocities answer an impulse.

    Inside, the change is the impulse over the mass. A boundary node moves only within the range
    of its projection, and on an outflow against a drag.

    Attributes:
        shape: That of the owned nodes' velocities.
        nodes: The owned boundary nodes.
        projections: Their projections.
        mass: The mass of every owned node, as a column.
        resistances: For the boundary nodes, impulse per change of velocity. Regular.
        mobilities: Their inverses, after the projections.
        drag_impulse: What the drag gives them at the old velocity.
    """

    def __init__(self, boundary: BoundaryNodes) -> None:
        self.boundary = boundary
        self._lumped_mass = boundary.cells.lumped_mass
        count = boundary.components
        self.shape = len(self._lumped_mass), count
        far = boundary.surroundings
        open_nodes = np.zeros(0, dtype=int) if far is None else far.nodes
        self.nodes = np.unique(
            np.concatenate([boundary.wall_nodes, boundary.inflow_nodes, open_nodes])
        )
        self.projections = np.tile(np.eye(count), (len(self.nodes), 1, 1))
        self.projections[self.nodes.searchsorted(boundary.wall_nodes)] = boundary.wall_projections
        self.projections[self.nodes.searchsorted(boundary.inflow_nodes)] = 0
        self._far_velocity = np.zeros((len(self.nodes), count))
        if far is not None:
            self._far_velocity[self.nodes.searchsorted(open_nodes)] = far.fluid[:, 1:-1]

    def begin(
        self, density: np.ndarray, velocity: np.ndarray, drag: np.ndarray | None, dt: float
    ) -> None:
        """Set up for a step from the old state."""
        self.mass = (density * self._lumped_mass)[:, None]
        free = self.projections
        self._drag = np.zeros_like(free) if drag is None else dt * free @ drag[self.nodes]
        self._slip = velocity[self.nodes] - self._far_velocity
        self.drag_impulse = -row_products(self._drag, self._slip)
        self.resistances = self.mass[self.nodes, None] * np.eye(velocity.shape[1])
        self.resistances += self._drag @ free / 2
        self.mobilities = np.linalg.solve(self.resistances, free)

    def all_projections(self) -> np.ndarray:
        """The projection of every owned node."""
        projections = np.tile(np.eye(self.projections.shape[1]), (len(self._lumped_mass), 1, 1))
        projections[self.nodes] = self.projections
        return projections

    def change(self, force: np.ndarray, duration: float, out: np.ndarray) -> None:
        """The change of velocity over the step, from a force that acts for a time."""
        copy_columns(force, out, duration / self.mass[:, 0])
        impulse = duration * force[self.nodes] + self.drag_impulse
        out[self.nodes] = row_products(self.mobilities, impulse)

    def imbalance(self, change: np.ndarray, impulse: np.ndarray) -> np.ndarray:
        """The momentum equation's residual without `drag_impulse`, so linear in both."""
        residual = self.mass * change - impulse
        residual[self.nodes] = row_products(self.resistances, change[self.nodes])
        residual[self.nodes] -= row_products(self.projections, impulse[self.nodes])
        return residual

    def boundary_work(self, velocity: np.ndarray, change: np.ndarray, impulse: np.ndarray) -> float:
        """The energy that the drag, and the inflows' reaction to the impulse, have added."""
        change = change[self.nodes]
        impulse = impulse[self.nodes]
        reaction = row_products(self.projections, impulse) - impulse
        reaction -= row_products(self._drag, self._slip + change / 2)
        return np.vdot(velocity[self.nodes] + change / 2, reaction).item()
