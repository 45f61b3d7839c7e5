"""What the splitting needs of an Euler solver."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from ..discrete.problem import Problem
from ..state import State


class EulerStepper(Protocol):
    """An Euler solver bound to one problem. Both methods are called on all ranks.

    If it advances `state.tracers` too, it says so with an attribute `carries_tracers = True`.
    One that can solve an axisymmetric problem has `knows_axisymmetry = True`.

    Gravity is applied around it, unless it has a method `take_forces()`. That is called once, if
    the problem has an equilibrium, or a gravity that does not depend on the solution, and both are
    then the stepper's job. A wrapper of the built-in stepper passes that call on, to keep an
    atmosphere balanced.
    """

    def max_step(self, state: State) -> float:
        """The largest stable `dt` for :meth:`advance`, before the simulation's `cfl` factor."""

    def advance(self, state: State, time: float, dt: float) -> bool | None:
        """Advance `state.conserved` in place from `time` by `dt`, with its boundary conditions.

        To refuse the step, raise :class:`StepRefused` or return False. The splitting then restores
        the state and tries a smaller step.
        """


@runtime_checkable
class EulerSolver(Protocol):
    """The settings of a solver for the Euler equations, as `Simulation(euler=...)` takes them."""

    def bind(self, problem: Problem) -> EulerStepper:
        """Set the solver up for a problem."""
