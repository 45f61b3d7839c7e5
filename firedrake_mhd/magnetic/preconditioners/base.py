"""What every preconditioner offers. To add one, subclass it and list it in backends.py."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..coupling.kernel_equations import KernelEquations
from ..coupling.kernel_systems import ReducedSystem
from ..coupling.protocols import System
from ..coupling.single_products import ReducedProduct
from ..records import StepData
from ..solve.options import Options

# Options for the Krylov method around a preconditioner: a fixed one, and one that may vary.
SHORT_RECURRENCE = {
    "ksp_type": "bcgs",
    "ksp_pc_side": "right",
    "ksp_max_it": 2000,
    "snes_max_linear_solve_fail": 2,  # After a breakdown, the next Newton iteration is a restart.
}
_FLEXIBLE = {"ksp_type": "fgmres", "ksp_gmres_restart": 40, "ksp_max_it": 4000}


def flexible_recurrence(options: Options) -> dict[str, Any]:
    """FGMRES, unless the user's options rule out a flexible method."""
    return {**_FLEXIBLE, "ksp_type": "gmres"} if options.needs_fixed_preconditioner else _FLEXIBLE


class Preconditioner(ABC):
    """A step gets the first one that pays. Until then, it must cost next to nothing.

    Attributes:
        name: What its solver is listed under.
        krylov: The default options of the Krylov method around it.
        has_costly_iterations: Whether Newton's method should spare digits that no one needs.
    """

    name: str
    krylov: Mapping[str, Any] = SHORT_RECURRENCE
    has_costly_iterations = False

    @abstractmethod
    def pays(self, data: StepData) -> bool:
        """Whether it beats those after it, in the step that the equations have begun."""

    def system(self, equations: KernelEquations) -> System:
        """The system that it preconditions."""
        return ReducedSystem(equations, self.apply)

    def prepare(self, data: StepData) -> None:  # noqa: B027
        """Get ready for a step in which it pays."""

    @abstractmethod
    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Approximately solve with that system's Jacobian."""

    def record(self, iterations: int) -> None:  # noqa: B027
        """Take note of the step's Krylov iterations."""

    def in_single_precision(self, equations: KernelEquations) -> ReducedProduct | None:
        """What :class:`SingleBiCGStab` needs of it, if it has such a version."""
        return None

    def suits_single_precision(self, data: StepData) -> bool:
        """Whether that can take the step. Eliminating the velocity must need no inner solve."""
        return data.viscosity is None


class Ageing:
    """Tells when a set-up is due again: once the step size or the iteration count has drifted.

    Args:
        cost: What a set-up costs, in iterations.
        window: The least and the greatest ratio of its step size to the present one.
    """

    def __init__(self, cost: int, window: tuple[float, float]) -> None:
        self._cost, self._window = cost, window
        self.renew(0.0)

    def is_due(self, dt: float) -> bool:
        """For a step of this size."""
        return not (self._excess < self._cost and self._window[0] < self._dt / dt < self._window[1])

    def renew(self, dt: float) -> None:
        """Take note of a set-up."""
        self._dt = dt
        self._fewest = self._excess = 0

    def record(self, iterations: int) -> None:
        """Take note of a step's Krylov iterations."""
        self._fewest = self._fewest or iterations
        self._excess += max(0, iterations - self._fewest * 5 // 4)
