"""The electric field of a conducting wall that moves along itself, as sparse products."""

from __future__ import annotations

import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.boundary.states import BoundaryState
from ...discrete.nodal import row_dots, widened
from ...discrete.spaces import FieldSpaces
from ..coupling.cell_loops import CellLoops
from .normal_field import NormalField
from .traces import Trace
from .weak_trace import WeakTrace


class MovingWallFacets:
    """n × E = -b v, for the weak normal field b. With the trace of H · n it would be unstable."""

    def __init__(
        self,
        spaces: FieldSpaces,
        loops: CellLoops,
        boundary: BoundaryNodes,
        flags: np.ndarray,
        state: BoundaryState,
        normal_field: NormalField | None,
    ) -> None:
        self._loops, self._state = loops, state
        self.trace = Trace(spaces, loops.numbering, boundary, flags)
        self._weak = WeakTrace(self.trace, normal_field, loops.numbering)
        self._normals = self.trace.normals[:, : spaces.components]

    def begin(self, middle: float, unknowns: np.ndarray) -> None:
        """Evaluate the velocity at the step's middle. `unknowns` are the old normal field's."""
        self._state.move_to(middle)
        normals = self._normals
        velocity = self.trace.given(self._state.function)[1][:, : normals.shape[1]]
        velocity = velocity - row_dots(velocity, normals)[:, None] * normals
        self._per_field = -self.trace.weights * velocity
        self._old = row_dots(self._weak.read(self._loops.field, unknowns), normals)

    def move_to(self, unknowns: np.ndarray) -> None:
        """Take in the kernels' change of H, with its normal field's unknowns."""
        change = row_dots(self._weak.read(self._loops.increment, unknowns), self._normals)
        self._electric = (self._old + change / 2)[:, None] * self._per_field

    def add_induction(self) -> None:
        """Add the boundary term to the induction equation's residual."""
        self._weak.add_to_field(self._loops.numbers.tau * self._electric, self._loops.result)

    def electric_by_field(self) -> np.ndarray:
        """The derivative of the weighted n × E by the change of H, as (row, column, point)."""
        return self._per_field.T[:, None] * self._normals.T / 2

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return self.trace.power(widened(self._electric, 3), self._loops)
