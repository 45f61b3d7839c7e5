"""Gravity as a term. The built-in Euler solver takes it into its stages instead, to balance it."""

from __future__ import annotations

import functools
import math
from typing import Any

from ..discrete.nodal import accelerate
from ..discrete.problem import DiscreteProblem
from ..model.declaration import acceleration
from ..model.fields import Fields
from ..model.terms import Process
from ..state import State
from .source import Source


class Gravity:
    """The problem's acceleration."""

    def bind(self, problem: DiscreteProblem, state: State) -> Process:
        """An exact kick, unless the acceleration changes with the solution."""
        if problem.nodal_gravity is None:
            weight = functools.partial(_weight, problem)
            return Source(force=weight, name="gravity").bind(problem, state)
        return _Kick(problem)


def _weight(problem: DiscreteProblem, s: Fields) -> list[Any]:
    return [s.density * g for g in acceleration(problem, s) or ()]


class _Kick:
    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem

    def max_step(self, state: State) -> float:
        return math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        assert self._problem.nodal_gravity is not None
        self._problem.nodal_gravity.move_to(time + dt / 2)
        change = dt * self._problem.nodal_gravity.values
        self._problem.boundary.constrain(change)
        accelerate(state.conserved.dat.data, change)
