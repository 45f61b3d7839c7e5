"""The nodes at which the gas crosses the boundary freely, for kernels/crossing.h."""

from __future__ import annotations

import numpy as np

from ..compiled.batches import RECORD, zeros
from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.nodal import primitive_columns, row_dots
from .graph import Graph


class Crossing:
    """Build it on all ranks.

    Attributes:
        arrays: What the kernels need.
    """

    def __init__(self, boundary: BoundaryNodes, graph: Graph) -> None:
        self._gas, self._far = boundary.gas, boundary.surroundings
        self._reservoir = boundary.reservoir_nodes
        kinds = np.zeros((graph.layout.owned, 1))
        if self._far is not None:
            kinds[self._far.nodes] = 1
        kinds[self._reservoir] = 2
        self._nodes = np.flatnonzero(kinds)
        first, second = graph.at_ends(kinds)[:, graph.arrays["group_ends"][0] :, 0]
        self.arrays = {
            "along": zeros(graph.rows, RECORD),
            "is_along": zeros(*first.shape),
            "crossing": zeros(len(graph.node_batches) * graph.lanes),
            "is_replaced": zeros(len(graph.node_batches) * graph.lanes),
        }
        self.arrays["is_replaced"][self._reservoir] = 1
        self.arrays["is_along"][:] = (first > 0) & (first == second)

    def follow(self, unknowns: np.ndarray) -> None:
        """Find each node's share. An outflow's rises from Mach 1 to Mach 2."""
        shares = self.arrays["crossing"]
        if (far := self._far) is not None:
            density, *velocity, pressure = primitive_columns(self._gas, unknowns[far.nodes])
            leaving = row_dots(np.transpose(velocity), far.normals)
            shares[far.nodes] = np.clip(
                leaving / self._gas.sound_speed(density, pressure) - 1, 0, 1
            )
        shares[self._reservoir] = 1

    def clear(self) -> None:
        """Before the pairs are summed."""
        self.arrays["along"][self._nodes] = 0
