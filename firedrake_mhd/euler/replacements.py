"""The density and the pressure that a boundary's rule for the gas replaces."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.boundary.patches import Patch
from ..discrete.nodal import conserved_values, primitive_columns
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..model.calculus import scalar
from ..model.fields import Fields, at_fields, placeholders
from ..model.gas import refuse_isothermal
from ..state import StateView


def replaces(patch: Patch) -> bool:
    """Whether a patch has anything to replace."""
    return patch.gas.density is not None or patch.gas.pressure is not None


class Replacement:
    """Sets one patch's nodes after each Runge-Kutta stage, and keeps their velocity.

    Attributes:
        nodes: Those at which the patch has the precedence.
        complaint: What was wrong with its last values on this rank, if anything.
    """

    def __init__(self, boundary: BoundaryNodes, patch: Patch) -> None:
        self._boundary = boundary
        self._patch = patch
        self.nodes = boundary.nodes_won_by(patch)
        self.complaint: str | None = None
        self._field: Any = None
        self._check()
        self._expressions(
            placeholders(boundary.cells.geometry, boundary.components, boundary.tracers)
        )

    def follow(self, view: StateView) -> None:
        """Take H and the tracers from this state."""
        if view.magnetic_field is not self._field:
            self._field = view.magnetic_field
            fields = NodalFields(self._boundary.cells, self._field, self.nodes, view.tracers)
            name = f"the gas rule of {self._patch.name}"
            self._values = NodalValues(name, fields, self._expressions(fields.s))
        self.complaint = None

    def impose(self, unknowns: np.ndarray, time: float, duration: float) -> None:
        """Change the nodes' rows, after a stage of that duration. Call it on all ranks."""
        gas = self._boundary.gas
        old = primitive_columns(gas, unknowns[self.nodes])
        density, pressure, *others = self._values.rows(old, time).T
        faults = (old[0] > 0) & (old[-1] > 0) & ~((density > 0) & (pressure > 0))
        for row in np.flatnonzero(faults)[:1]:
            self.complaint = self.complaint or (
                f"{self._patch.name} gives the density {density[row]:.3g} and the pressure "
                f"{pressure[row]:.3g} at {self._boundary.cells.locate_node(self.nodes[row])}"
            )
        rows = np.column_stack([density, *old[1:-1], pressure])
        self._adjust(rows, others, duration)
        unknowns[self.nodes] = conserved_values(gas, rows)

    def _check(self) -> None:
        if self._patch.gas.pressure is not None:
            refuse_isothermal(self._boundary.gas, f"the pressure of {self._patch.name}")

    def _adjust(self, rows: np.ndarray, others: list[np.ndarray], duration: float) -> None:
        """For a subclass to change the rows of the gas, given its further expressions' values."""

    def _expressions(self, s: Fields) -> list[Any]:
        expressions = []
        for keyword in ("density", "pressure"):
            name = f"the {keyword} of {self._patch.name}"
            given = getattr(self._patch.gas, keyword)
            value = getattr(s, keyword) if given is None else at_fields(name, given, s)
            expressions.append(scalar(name, value))
        return expressions
