"""The momentum equation of the magnetic step, which the lumped mass makes nodal."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...compiled.batches import copy_columns
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.matrices import Operator, Shell, as_operator, shell_matrix
from ...discrete.nodal import row_products
from ...support.heap import weakly
from ..records import StepData


class NodalMomentum:
    """How the nodal velocities answer an impulse.

    Inside, the change is the impulse over the mass. A boundary node moves only within the range
    of its projection, and on an outflow against a drag. Only an implicit viscosity joins the nodes.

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

    def begin(self, data: StepData, drag: np.ndarray | None) -> None:
        """Set up for a step from the old state, with any drag on `nodes`."""
        velocity, dt = data.velocity, data.dt
        self._data, self._viscosity = data, data.viscosity
        self.mass = (data.density * self._lumped_mass)[:, None]
        free = self.projections
        self._drag = np.zeros_like(free) if drag is None else dt * free @ drag
        self._slip = velocity[self.nodes]
        if (far := self.boundary.surroundings) is not None:
            self._slip[self.nodes.searchsorted(far.nodes)] -= far.fluid[:, 1:-1]
        self.drag_impulse = -row_products(self._drag, self._slip)
        self.resistances = self.mass[self.nodes, None] * np.eye(velocity.shape[1])
        self.resistances += self._drag @ free / 2
        self.mobilities = np.linalg.solve(self.resistances, free)

    def all_projections(self) -> np.ndarray:
        """The projection of every owned node."""
        projections = np.tile(np.eye(self.projections.shape[1]), (len(self._lumped_mass), 1, 1))
        projections[self.nodes] = self.projections
        return projections

    def drag_factors(self) -> np.ndarray:
        """The root of each owned node's mass over its resistance. It is 1 but on an outflow."""
        factors = np.tile(np.eye(self.shape[1]), (self.shape[0], 1, 1))
        ratios, axes = np.linalg.eigh(self.resistances / self.mass[self.nodes, None])
        factors[self.nodes] = axes / np.sqrt(ratios)[:, None] @ axes.swapaxes(1, 2)
        return factors

    def change(self, force: np.ndarray, duration: float, out: np.ndarray) -> None:
        """The change of velocity over the step, from a force that acts for a time."""
        if self._viscosity is not None:
            impulse = duration * force + self.viscous_impulse(self._data.velocity)
            impulse[self.nodes] += self.drag_impulse
            out[:] = self.response(impulse)
            return
        copy_columns(force, out, duration / self.mass[:, 0])
        impulse = duration * force[self.nodes] + self.drag_impulse
        out[self.nodes] = row_products(self.mobilities, impulse)

    def response(self, impulse: np.ndarray) -> np.ndarray:
        """The change that leaves no :meth:`imbalance`, by an inner solve with the viscosity."""
        change = np.empty(self.shape)
        self._solve(-self.imbalance(np.zeros(self.shape), impulse).ravel(), change.ravel())
        return change

    def viscous_impulse(self, velocity: np.ndarray) -> Any:
        """That of the implicit viscosity at a midpoint velocity, or 0."""
        return 0.0 if self._viscosity is None else self._damped(self._data.departure(velocity))

    def work_on_flow(self, change: np.ndarray) -> float:
        """That of this impulse on the declared flow, which the viscosity's heat does not cover."""
        data = self._data
        if data.flow is None or self._viscosity is None:
            return 0.0
        return np.vdot(self.viscous_impulse(data.velocity + change / 2), data.flow).item()

    def imbalance(self, change: np.ndarray, impulse: np.ndarray) -> np.ndarray:
        """The momentum equation's residual without the old velocity's terms, so linear in both."""
        impulse = impulse + self._damped(change / 2)
        residual = self.mass * change - impulse
        residual[self.nodes] = row_products(self.resistances, change[self.nodes])
        residual[self.nodes] -= row_products(self.projections, impulse[self.nodes])
        return residual

    def boundary_work(self, velocity: np.ndarray, change: np.ndarray, impulse: np.ndarray) -> float:
        """The energy that the drag, and the inflows' reaction to the impulse, have added."""
        impulse = (impulse + self.viscous_impulse(velocity + change / 2))[self.nodes]
        change = change[self.nodes]
        reaction = row_products(self.projections, impulse) - impulse
        reaction -= row_products(self._drag, self._slip + change / 2)
        return np.vdot(velocity[self.nodes] + change / 2, reaction).item()

    def _damped(self, velocity: np.ndarray) -> Any:
        viscosity = self._viscosity
        return 0.0 if viscosity is None else viscosity.impulse(viscosity.rough_part(velocity))

    @functools.cached_property
    def _solve(self) -> Operator:
        comm = self.boundary.cells.comm
        matrix = shell_matrix(comm, self.shape[0] * self.shape[1], weakly(self._resist))
        solver = PETSc.KSP().create(comm)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.setTolerances(rtol=1e-13, atol=0)
        solver.pc.setType("python")
        solver.pc.setPythonContext(Shell(weakly(self._yield_to)))
        return as_operator(solver.solve, matrix)

    def _resist(self, change: np.ndarray, out: np.ndarray) -> None:
        out[:] = self.imbalance(change.reshape(self.shape), np.zeros(self.shape)).ravel()

    def _yield_to(self, impulse: np.ndarray, out: np.ndarray) -> None:
        impulse, change = impulse.reshape(self.shape), out.reshape(self.shape)
        np.divide(impulse, self.mass, out=change)
        change[self.nodes] = row_products(self.mobilities, impulse[self.nodes])
