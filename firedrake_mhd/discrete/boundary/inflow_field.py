"""An inflow's field between the nodes.

The field through an inflow changes by the derivative of E along it. If E were only linear between
the nodes, that would be of first order, unless the mesh is regular.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ..geometry.cells import Cells
from ..nodal import interpolation


class FieldExcess:
    """What a field's quadratic interpolant adds to its linear one.

    Args:
        cells: The mesh.
        nodes: The owned nodes of the facets where it is needed.
        field: The expressions of H.
        nodal: A function whose last components are their linear interpolant there.

    Attributes:
        function: The excess, as of the last :meth:`update`.
    """

    def __init__(
        self, cells: Cells, nodes: np.ndarray, field: list[Any], nodal: fd.Function
    ) -> None:
        space = fd.VectorFunctionSpace(cells.mesh, "CG", 2, dim=len(field))
        self.function = fd.Function(space)
        marked = fd.Function(cells.nodal_space)
        marked.dat.data[nodes] = 1
        touching = marked.dat.data_ro_with_halos[cells.dofs(cells.nodal_space)].any(axis=1)
        near = np.unique(cells.dofs(space)[touching])
        self._near = near[near < space.node_set.size]
        subset = cells.mesh.cell_set(np.unique(np.flatnonzero(touching) // cells.layers))
        excess = fd.as_vector(field) - fd.as_vector(list(nodal)[-len(field) :])
        self._interpolate = interpolation(excess, self.function, subset)

    def update(self) -> None:
        """Follow the expressions and the linear interpolant."""
        self._interpolate()
        # An expression need only be finite at the nodes. It can be 0 / 0 on an axis between them.
        values = self.function.dat.data
        values[self._near] = np.nan_to_num(values[self._near], posinf=0, neginf=0)
