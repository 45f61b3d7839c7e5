"""What can be measured and drawn."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..discrete.problem import Problem
from ..state import StateView


class Solution(Protocol):
    """A :class:`Simulation` or a :class:`Frame`, as the layers below it see it."""

    problem: Problem

    @property
    def state(self) -> StateView: ...

    @property
    def time(self) -> float: ...


class Recorded(Solution, Protocol):
    """One that has its history."""

    @property
    def history(self) -> dict[str, np.ndarray]: ...
