"""H on the outflows, and just outside them."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.nodal import nodal_function
from ...model.calculus import lifted
from ...state import State
from ..numbering import FieldNumbering
from .traces import Trace


class FarField:
    """The surroundings' H is nodal, but for what the first H had between the nodes.

    So a run starts with no sheet of current on its outflows, and a potential field rests.

    Attributes:
        trace: The outflows' points.
        expression: The far field, as UFL.
        between_nodes: The part of that which is not nodal.
    """

    def __init__(self, state: State, numbering: FieldNumbering, boundary: BoundaryNodes) -> None:
        assert boundary.surroundings is not None
        spaces = state.spaces
        self._state, self._numbering = state, numbering
        self._surroundings = boundary.surroundings
        self._count = spaces.components
        self.trace = Trace(spaces, numbering, boundary, boundary.outflow_facets)
        self._first = [fd.Function(space) for space in spaces.parts]
        self._first_at_nodes = nodal_function(spaces.cells, self._count)
        self._between = np.zeros_like(self.trace.normals)
        nodal = fd.as_vector(list(self._surroundings.function)[-self._count :])
        self.between_nodes = lifted(spaces.as_vector(self._first) - self._first_at_nodes)
        self.expression = self.between_nodes + lifted(nodal)

    def start(self) -> None:
        """Take the state's H for the first, unless it remembers an earlier one."""
        memory = self._state.memory
        for own, part in zip(self._first, self._state.field_parts, strict=True):
            name = f"first_{part.name()}"
            own.dat.data_wo[:] = memory.get(name, part).dat.data_ro
            memory[name] = own
        values = self._at_points(self._first)
        self._first_at_nodes.dat.data[self._surroundings.nodes] = self._means(values)
        self._between = values - self.trace.interpolated(self._first_at_nodes, vectors=True)

    def values(self, nodal: np.ndarray) -> np.ndarray:
        """The far field at the points, from the surroundings' H there."""
        return nodal + self._between

    def inside(self) -> np.ndarray:
        """The mean of the state's H around each of the surroundings' nodes."""
        return self._means(self._at_points(self._state.field_parts))

    def _at_points(self, parts: list[Any]) -> np.ndarray:
        numbering = self._numbering
        array = numbering.read(parts, np.empty(numbering.layout.size))
        numbering.layout.update(array)
        return self.trace.field.values(array)

    def _means(self, values: np.ndarray) -> np.ndarray:
        layout = self._state.spaces.cells.layout
        sums = self.trace.shapes.T @ (self.trace.weights * values[:, : self._count])
        layout.accumulate(sums)
        return sums[self._surroundings.nodes] / self._surroundings.areas[:, None]
