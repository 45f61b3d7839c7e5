"""Euler's force of a frame whose rotation the user changes between two steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..discrete.frame import Frame
from ..discrete.nodal import accelerate
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..discrete.problem import DiscreteProblem
from ..discrete.watch import Watch, variables
from ..state import State

_MEMORY = "frame_velocity"


class SpinUp:
    """The gas keeps its true velocity as the frame's jumps, so the state remembers the frame's."""

    def __init__(self, problem: DiscreteProblem, frame: Frame, state: State) -> None:
        self._boundary, self._state = problem.boundary, state
        fields = NodalFields(problem.cells, state.view.magnetic_field)
        velocity: Any = sum(rotation.frame_velocity(fields.s) for rotation in frame.rotations)
        self._values = NodalValues("angular_velocity", fields, [*velocity][: problem.components])
        read = variables([velocity])
        self._is_timed = any(variable is fields.s.time for variable in read)
        self._watch = Watch(problem.cells.comm, read)
        self._is_restarted = False

    def start(self, time: float) -> None:
        """Take the present velocity, unless a checkpoint has brought one."""
        self._is_restarted = _MEMORY in self._state.memory
        if not self._is_restarted:
            self._known()[:] = self._velocity(time)

    def follow(self, time: float) -> None:
        """Give the gas the impulse of any jump."""
        if not (self._watch.changed() or self._is_restarted):
            return
        self._watch.accept()
        self._is_restarted = False
        state, known, velocity = self._state, self._known(), self._velocity(time)
        change = known - velocity
        known[:] = velocity
        self._boundary.constrain(change)
        momentum = accelerate(state.conserved.dat.data, change)
        masses = self._boundary.cells.lumped_mass[:, None]
        state.budgets["gravity_work"] += np.vdot(masses * momentum, change)
        state.view.refresh()

    def accept(self, time: float, end: float) -> None:
        """Note what has changed with the time, which the term has applied."""
        if self._is_timed:
            known = self._known()
            known[:] = self._velocity(end) + (known - self._velocity(time))

    def _known(self) -> np.ndarray:
        return self._state.remembered(_MEMORY, self._boundary.components).dat.data

    def _velocity(self, time: float) -> np.ndarray:
        return self._values.rows(self._state.view.columns, time)
