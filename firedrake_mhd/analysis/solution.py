"""What can be measured and drawn."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..discrete.geometry.cells import Cells
from ..discrete.problem import Problem
from ..errors import SetupError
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


def cells_of(source: Solution) -> Cells:
    """Those of a simulation or a frame. Anything else is refused."""
    if not isinstance(getattr(source, "state", None), StateView):
        raise SetupError(f"source must be a Simulation, or a frame from load(), not {source!r:.60}")
    return source.state.spaces.cells
