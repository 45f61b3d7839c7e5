"""The step's nonlinear system as SNES sees it, with residuals and actions from the kernels.

Unknowns are changes over the step, so that a huge background costs no accuracy. They are scaled
so that their squares are energies, and the Jacobian is near the identity unless the step is stiff.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from .equations import Equations
from .matrices import Operator, shell_matrix


class System(Protocol):
    """What :class:`Newton` solves.

    Attributes:
        matrix: The Jacobian.
        precondition: The default preconditioner, or None to leave the choice to PETSc's options.
        fields: The rows of the velocity, if it is among the unknowns, and of H.
    """

    matrix: Any
    precondition: Operator | None
    fields: dict[str, slice]

    def begin(self) -> None:
        """Take in a new step, after `Equations.begin`."""

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        """Evaluate the residual."""

    def linearise(self) -> None:
        """Update `matrix` to the unknowns of the last residual."""

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        """The change of the nodal velocities, for the unknowns of the last residual."""

    def energy(self, unknowns: np.ndarray) -> float:
        """This rank's share of the squared norm of both changes, for the same unknowns."""


class ReducedSystem:
    """The equation of H alone. The velocity's mass is diagonal, so it is eliminated exactly."""

    def __init__(self, equations: Equations, precondition: Operator) -> None:
        self._equations = equations
        self.precondition: Operator | None = precondition
        self.fields = {"magnetic": slice(0, len(equations.increment))}
        self.matrix = shell_matrix(equations.loops.cells.comm, len(equations.increment), self._act)
        self._change = np.zeros_like(equations.velocity)

    def begin(self) -> None:
        self._duration = self._equations.permeability * self._equations.dt

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        equations = self._equations
        equations.compute_force(unknowns)
        equations.mobility.change(equations.force, self._duration, self._change)
        np.multiply(self._change, 0.5, out=equations.velocity)
        equations.velocity += equations.old_velocity
        equations.induction(out)

    def linearise(self) -> None:
        """The residual's kernels have stored all that the action needs."""

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        return self._change

    def energy(self, unknowns: np.ndarray) -> float:
        equations = self._equations
        kinetic = (equations.mobility.mass[:, 0] @ self._change**2).sum()
        return float(unknowns @ unknowns + kinetic / equations.permeability)

    def _act(self, variation: np.ndarray, out: np.ndarray) -> None:
        equations = self._equations
        equations.compute_force(variation, derivative=True)
        equations.mobility.response(equations.force, self._duration / 4, equations.velocity)
        equations.induction(out, derivative=True)


class CoupledSystem:
    """The equations of the velocity and of H together, the velocity's rows first."""

    def __init__(self, equations: Equations, precondition: Operator | None) -> None:
        self._equations = equations
        split = equations.velocity.size
        self.fields = {
            "velocity": slice(0, split),
            "magnetic": slice(split, split + len(equations.increment)),
        }
        self.precondition: Operator | None = precondition
        self.matrix = shell_matrix(
            equations.loops.cells.comm, self.fields["magnetic"].stop, self._act
        )

    def begin(self) -> None:
        equations = self._equations
        self._duration = equations.permeability * equations.dt
        self.velocity_scale = np.sqrt(equations.permeability / equations.mobility.mass)

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        self._evaluate(unknowns, out, derivative=False)

    def linearise(self) -> None:
        """The residual's kernels have stored all that the action needs."""

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        rows = unknowns[self.fields["velocity"]]
        return self.velocity_scale * rows.reshape(self._equations.velocity.shape)

    def energy(self, unknowns: np.ndarray) -> float:
        return float(unknowns @ unknowns)

    def push(self, field: np.ndarray, out: np.ndarray) -> None:
        """Multiply by minus the Jacobian's block from H to the velocity."""
        equations = self._equations
        equations.compute_force(field, derivative=True)
        force = equations.mobility.project(equations.force)
        out[:] = (force * (equations.dt / 2 * self.velocity_scale)).ravel()

    def induce(self, velocity: np.ndarray, out: np.ndarray) -> None:
        """Multiply by the Jacobian's block from the velocity to H."""
        equations = self._equations
        equations.velocity[:] = velocity.reshape(equations.velocity.shape)
        equations.velocity *= self.velocity_scale / 2
        equations.clear_change()
        equations.induction(out, derivative=True)

    def _act(self, variation: np.ndarray, out: np.ndarray) -> None:
        self._evaluate(variation, out, derivative=True)

    def _evaluate(self, unknowns: np.ndarray, out: np.ndarray, derivative: bool) -> None:
        equations, mobility = self._equations, self._equations.mobility
        change = self.velocity_change(unknowns)
        equations.compute_force(unknowns[self.fields["magnetic"]], derivative)
        duration = self._duration / 2 if derivative else self._duration
        imbalance = mobility.imbalance(change, duration * equations.force)
        np.multiply(change, 0.5, out=equations.velocity)
        if not derivative:
            imbalance[mobility.nodes] -= mobility.drag_impulse
            equations.velocity += equations.old_velocity
        imbalance *= self.velocity_scale / equations.permeability
        out[self.fields["velocity"]] = imbalance.ravel()
        equations.induction(out[self.fields["magnetic"]], derivative)
