"""What the step and its solvers ask of the forms and of the kernels alike."""

from __future__ import annotations

from typing import Any, Protocol

import firedrake as fd
import numpy as np

from ...discrete.matrices import Operator
from ..records import Outcome, StepData
from .nodal_momentum import NodalMomentum


class System(Protocol):
    """What :class:`Newton` solves.

    Unknowns are changes over the step, so that a huge background costs no accuracy. They are scaled
    so that their squares are energies, and the Jacobian is near the identity unless the step is
    stiff.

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


class Equations(Protocol):
    """The step's equations, from the kernels or from the forms.

    Attributes:
        scale: Changes of H are multiples of it, and the residuals of H's equation are multiplied
            by it. It is 0 where H is fixed.
        momentum: The nodes' momentum equation.
    """

    scale: np.ndarray
    momentum: NodalMomentum

    def balance(self, equilibrium: list[fd.Function]) -> None:
        """Take this field's terms as those of the declared equilibrium."""

    def begin(self, data: StepData) -> None:
        """Take in a new step."""

    def outcome(self, system: System, solution: np.ndarray) -> Outcome:
        """For the solution of one of its systems, at which the last residual was evaluated."""

    def apply_mass(self, change: np.ndarray, out: np.ndarray) -> None:
        """Multiply by the scaled mass matrix of H."""
