"""The run loop."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .diagnostics import Diagnostics
from .errors import SetupError, checked_number
from .euler.protocol import EulerSolver
from .euler.solver import GraphViscosity
from .gravity import Gravity
from .magnetic.solver import MagneticStep
from .problem import Problem, discretised
from .spaces import FieldSpaces
from .splitting import StepLimits, StrangSplitting
from .state import State, StateView


class Simulation:
    """A problem's solution, and the means to advance it.

    Args:
        problem: What to solve.
        cfl: The fraction, up to 1, of the Euler solver's largest stable step to take.
        max_dt: A cap on the time step.
        max_fast_courant: A cap on the fast wave's Courant number, to resolve that wave.
        max_change: A cap on how much one magnetic step changes v and H, as the square root of the
            change's energy over the total energy. It keeps the step sensible in a cold gas.
        max_retries: How often one step may be redone before the run fails.
        euler: The Euler solver. The default is `GraphViscosity()`.
        artificial_resistivity: The strength of the term that damps noise in H. 0 gives the
            paper's undamped scheme.
        field_family: "N2curl" (default) or "N1curl" on triangles and tetrahedra. Quadrilaterals
            have "RTCE", and hexahedra "NCE".
        field_degree: 1 or 2. The default is 1 on simplices, and otherwise 2.
        solver_parameters: PETSc options of the magnetic solve. The command line overrides them.
        options_prefix: What the command line's options for that solve start with.

    Attributes:
        problem: The problem.
        state: The solution, live and read-only.
        splitting: The :class:`StrangSplitting` that takes the steps.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        cfl: float = 0.9,
        max_dt: float | None = None,
        max_fast_courant: float | None = None,
        max_change: float | None = 0.1,
        max_retries: int = 20,
        euler: EulerSolver | None = None,
        artificial_resistivity: float = 0.05,
        field_family: str | None = None,
        field_degree: int | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        if not isinstance(problem, Problem):
            raise SetupError(f"Simulation takes a Problem, not {type(problem).__name__}")
        limits = StepLimits(
            cfl=checked_number("cfl", cfl, above=0),
            max_dt=_cap("max_dt", max_dt),
            max_fast_courant=_cap("max_fast_courant", max_fast_courant),
            max_change=_cap("max_change", max_change),
            max_retries=max_retries,
        )
        if limits.cfl > 1:
            raise SetupError(f"cfl must be at most 1, not {cfl:g}")
        if not isinstance(max_retries, numbers.Integral) or max_retries < 0:
            raise SetupError(f"max_retries must be a whole number, at least 0, not {max_retries!r}")
        euler = GraphViscosity() if euler is None else euler
        if not isinstance(euler, EulerSolver) or isinstance(euler, type):
            raise SetupError(f"euler must be an object with a method bind(problem), not {euler!r}")
        damping = checked_number("artificial_resistivity", artificial_resistivity, at_least=0)
        data = discretised(problem)
        spaces = FieldSpaces(data.cells, data.components, field_family, field_degree)
        unknowns = State(problem, spaces)
        stepper = euler.bind(problem)
        self._magnetic = MagneticStep(
            problem, spaces, unknowns, damping, solver_parameters or {}, options_prefix
        )
        self._magnetic.set_initial_field()
        gravity = None if data.gravity is None else Gravity(problem)
        self.problem = problem
        self.state = StateView(problem, spaces, unknowns)
        self.splitting = StrangSplitting(unknowns, stepper, self._magnetic, gravity, limits)
        self._diagnostics = Diagnostics(problem, unknowns, self.state, self._magnetic.survey)
        self._rows = [self.diagnostics()]

    @property
    def time(self) -> float:
        """The time of the state."""
        return self.splitting.clock.time

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self.splitting.clock.steps

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The diagnostics at the start and after every step, one array a name."""
        return {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}

    def diagnostics(self) -> dict[str, float]:
        """Totals, extremes and counters of the present state. Call it on all ranks."""
        return self._diagnostics.measure(self.splitting.clock)

    def step(self, *, until: float = math.inf) -> float:
        """Take one step, no further than the time `until`, and return its size."""
        dt = self.splitting.step(until)
        self._rows.append(self.diagnostics())
        return dt

    def run(self, until: float, *, outputs: Iterable[Any] = ()) -> dict[str, np.ndarray]:
        """Advance to exactly the time `until`, and return the whole history so far."""
        while self.time < until:
            self.step(until=until)
        return self.history


def _cap(name: str, value: float | None) -> float | None:
    return None if value is None else checked_number(name, value, above=0)
