"""What keeps flow across a strong field from locking on tetrahedra and irregular hexahedra.

Such flow has an electric field that is a gradient, and so should leave H alone. Tetrahedra see E
only by its integrals along the edges, which they take by the trapezoidal rule. Its error has a
curl, and a strong field forbids even that. Hermite's rule adds t · (∇E_a - ∇E_b) t / 12 on the edge
t from a to b. With fitted gradients, the curl of a gradient is then of fourth order.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse

from ...compiled.parloops import Program
from ...discrete.geometry import reference
from ...discrete.geometry.cells import Cells
from ...discrete.geometry.gradients import fitted_gradients
from ...discrete.geometry.layout import first_numbers, global_numbers
from ...discrete.matrices import product, sparse_matrix, without_small_entries
from ...discrete.nodal import row_outers
from ...discrete.spaces import FieldSpaces
from .. import forms


class EdgeCorrection:
    """The linear map from E at the nodes to what Hermite's rule adds to the induction."""

    def __init__(self, spaces: FieldSpaces) -> None:
        cells = spaces.cells
        fit = self._fit = fitted_gradients(cells)
        edges = fd.FunctionSpace(cells.mesh, "N1curl" if cells.simplex else "NCE", 1)
        self._curls = without_small_entries(_induction(spaces, edges), 1e-12)
        nodes, steps, integrals = _owned_edges(cells, edges)
        bends = row_outers(steps).reshape(-1, 9) / (12 * integrals)
        self._hermite = _from_ends(cells, nodes, bends, -bends) * (1 / cells.spacing)
        self._to_edges = None  # Hexahedra see more of E than its edges, and that is taken back.
        if not cells.simplex:
            halves = steps / (2 * integrals)
            self._to_edges = self._curls @ _from_ends(cells, nodes, halves, halves)
            self._to_edges.axpy(-1, _induction(spaces, cells.nodal_vectors(3)))

        self._values = np.zeros((fit.layout.size, 4))
        self._slopes = np.empty(9 * fit.layout.owned)
        self._nodal = self._values[: fit.layout.owned, :3]

    @functools.cached_property
    def _kernels(self) -> dict[str, Callable[[], None]]:
        """The fitted gradient of `_values`, and its transpose."""
        fit = self._fit
        arrays = {name: getattr(fit, name) for name in ("starts", "columns", "weights")}
        arrays |= {"values": self._values, "slopes": self._slopes}
        source = [Path(__file__).with_name("fitted_gradient.c")]
        program = Program(fit.layout.comm, source, constants={}, arrays=arrays, numbers={})
        nodes = range(fit.layout.owned)
        return {name: program.loop(f"fitted_{name}", nodes) for name in ("gradient", "divergence")}

    def induction(self, electric_field: np.ndarray) -> np.ndarray:
        """At the owned rows of H, for the owned nodes' rows of E."""
        self._nodal[:] = electric_field
        self._fit.layout.update(self._values)
        self._kernels["gradient"]()
        result = product(self._curls, product(self._hermite, self._slopes))
        if self._to_edges is not None:
            result += product(self._to_edges, electric_field.ravel())
        return result

    def current(self, field: np.ndarray) -> np.ndarray:
        """The transpose: the current times the volume that each owned node gains."""
        self._slopes[:] = product(self._hermite, product(self._curls, field, True), True)
        self._values[:] = 0
        self._kernels["divergence"]()
        self._fit.layout.accumulate(self._values)
        if self._to_edges is None:
            return self._nodal.copy()
        return self._nodal + product(self._to_edges, field, True).reshape(-1, 3)

    def matrix(self) -> Any:
        """:meth:`induction` as one matrix, of hundreds of entries a row. It uses no kernel."""
        layout = self._fit.layout
        blocks = scipy.sparse.kron(self._fit.matrix(), scipy.sparse.eye_array(3), format="csr")
        columns = 3 * layout.global_numbers(blocks.indices // 3) + blocks.indices % 3
        shape = (9 * layout.owned, 3 * layout.owned)
        gradients = sparse_matrix(layout.comm, shape, np.diff(blocks.indptr), columns, blocks.data)
        whole = self._curls @ (self._hermite @ gradients)
        return whole if self._to_edges is None else whole + self._to_edges


def _induction(spaces: FieldSpaces, electric_fields: Any) -> Any:
    test = fd.TestFunction(spaces.parts[0])
    dx = fd.dx(degree=spaces.quadrature_degree)
    form = forms.ohm_term(fd.TrialFunction(electric_fields), fd.curl(test), dx)
    return fd.assemble(form, mat_type="aij").petscmat


def _owned_edges(cells: Cells, edges: Any) -> list[np.ndarray]:
    """Their two nodes, the vector between those, and their basis function's integral along it."""
    starts = first_numbers(cells.comm, edges.node_set.size)
    values = reference.tabulate(edges, cells.corners)[0]
    ends = np.argsort(-(values**2).sum(axis=-1).T)[:, :2]
    spans = cells.corners[ends[:, 1]] - cells.corners[ends[:, 0]]
    integrals = np.einsum("dr,dr->d", values[ends[:, 0], np.arange(len(ends))], spans)
    numbers = global_numbers(edges, starts[cells.comm.rank])[cells.dofs(edges)]
    numbers, first = np.unique(numbers, return_index=True)
    cell, dof = np.divmod(first, len(ends))
    corners = (cell[:, None], ends[dof])
    steps = np.diff(cells.vertices[corners], axis=1)[:, 0]
    arrays = [numbers, cells.nodes()[corners], steps, integrals[dof, None]]
    numbers, *arrays = cells.send_to_owners(numbers, arrays, starts)
    once = np.unique(numbers, return_index=True)[1]
    return [array[once] for array in arrays]


def _from_ends(cells: Cells, nodes: np.ndarray, first: np.ndarray, second: np.ndarray) -> Any:
    """A matrix with a row an edge, from the weights of the values at each of its nodes."""
    count, width = first.shape
    columns = (width * nodes[..., None] + np.arange(width)).ravel()
    shape = (count, width * cells.layout.owned)
    weights = np.hstack([first, second]).ravel()
    return sparse_matrix(cells.comm, shape, np.full(count, 2 * width), columns, weights)
