"""All terms on facets that the kernels' equations have."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.spaces import FieldSpaces
from ..coupling.cell_loops import CellLoops
from .moving_walls import MovingWallFacets
from .normal_field import NormalField
from .open_facets import InflowFacets, OutflowFacets
from .open_field import OpenField


class FacetTerms:
    """It is false if there are none.

    Attributes:
        outflow: The terms of the outflows, or None.
        varying: Those, and the terms of the walls that drag the field. They depend on H.
        normal_field: What they all take its normal component from. None if they do not need it.
    """

    def __init__(
        self, spaces: FieldSpaces, loops: CellLoops, boundary: BoundaryNodes, open_field: OpenField
    ) -> None:
        self._loops = loops
        dragging = [(patch, wall) for patch, wall in boundary.wall_states if patch.drags_field]
        self.normal_field = None
        if spaces.cells.dimension > 1 and (dragging or open_field.far is not None):
            self.normal_field = NormalField(spaces, loops.numbering, boundary)
        self._unknowns = self.normal_unknowns(float, 1.0)
        self.varying: list[MovingWallFacets | OutflowFacets] = [
            MovingWallFacets(spaces, loops, boundary, patch.facets, wall, self.normal_field)
            for patch, wall in dragging
        ]
        self.outflow = None
        if open_field.far is not None:
            self.outflow = OutflowFacets(loops, boundary, open_field.far, self.normal_field)
            self.varying.append(self.outflow)
        self._all: list[InflowFacets | MovingWallFacets | OutflowFacets]
        self._all = [*(InflowFacets(loops, inflow) for inflow in open_field.inflows), *self.varying]

    def normal_unknowns(self, dtype: Any, length: float) -> Callable[[np.ndarray], np.ndarray]:
        """:meth:`NormalField.solver`, or a stand-in if there is none."""
        if self.normal_field is None:
            return lambda array: array[:0]
        return self.normal_field.solver(dtype, length)

    def __bool__(self) -> bool:
        return bool(self._all)

    def begin(self, middle: float) -> None:
        """Take in a step with this middle. The kernels' arrays have the old velocity and field."""
        unknowns = self._unknowns(self._loops.field)
        for term in self.varying:
            term.begin(middle, unknowns)

    def move_to(self) -> None:
        """Take in the kernels' change of H."""
        unknowns = self._unknowns(self._loops.increment)
        for term in self.varying:
            term.move_to(unknowns)

    def add_induction(self) -> None:
        """Add the terms to the induction equation's residual."""
        for facets in self._all:
            facets.add_induction()

    def power(self) -> float:
        """The energy that enters per time, over μ, for the last residual."""
        return sum(facets.power() for facets in self._all)
