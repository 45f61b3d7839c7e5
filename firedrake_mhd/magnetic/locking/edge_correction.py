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
from ...discrete.geometry.gradients import GradientFits
from ...discrete.geometry.layout import first_numbers, flat_indices, global_numbers
from ...discrete.matrices import product, sparse_matrix, submatrix, without_small_entries
from ...discrete.nodal import row_outers
from ...discrete.spaces import FieldSpaces
from ...support.heap import forget
from .. import forms


class EdgeCorrection:
    """The linear map from E at the nodes to what Hermite's rule adds to the induction.

    Its products cost only what the nodes that it covers need. Call it on all ranks.

    Attributes:
        nodes: The owned nodes that it covers. E is zero at the others.
    """

    def __init__(self, spaces: FieldSpaces) -> None:
        cells = self._cells = spaces.cells
        self._fits = GradientFits(cells)
        edges = fd.FunctionSpace(cells.mesh, "N1curl" if cells.simplex else "NCE", 1)
        curls = without_small_entries(_induction(spaces, edges), 1e-12)
        ends, steps, integrals = _owned_edges(cells, edges)
        bends = row_outers(steps).reshape(-1, 9) / (12 * integrals)
        hermite = _from_ends(cells, ends, bends, -bends) * (1 / cells.spacing)
        self._touching = _from_ends(cells, ends, *np.ones((2, len(ends), 1)))
        to_edges = None  # Hexahedra see more of E than its edges, and that is taken back.
        if not cells.simplex:
            halves = steps / (2 * integrals)
            to_edges = curls @ _from_ends(cells, ends, halves, halves)
            to_edges.axpy(-1, _induction(spaces, cells.nodal_vectors(3)))
        self._whole = self._curls, self._hermite, self._to_edges = curls, hermite, to_edges
        self._parts: list[Any] = []
        self._is_covered = np.zeros(cells.layout.owned, dtype=bool)
        self.nodes = np.zeros(0, dtype=int)

    def cover(self, flags: np.ndarray) -> bool:
        """Include the flagged owned nodes, and return whether any rank lacked one of them.

        It adds a margin, so that it is seldom done again.
        """
        if not self._cells.comm.allreduce((flags & ~self._is_covered).any()):
            return False
        self._is_covered |= self._within_two_rings(flags)
        self.nodes = np.flatnonzero(self._is_covered)
        is_sloped = self._within_two_rings(self._is_covered)
        self._fit = self._fits.including(is_sloped)
        self._sloped = np.flatnonzero(is_sloped)
        self._values = np.zeros((self._fit.layout.size, 4))
        self._slopes = np.empty(9 * len(self._sloped))
        forget(self, "_kernels")
        while self._parts:
            self._parts.pop().destroy()
        if self._cells.comm.allreduce(not self._is_covered.all()):
            self._take_parts(np.flatnonzero(product(self._touching, is_sloped)))
        else:
            self._curls, self._hermite, self._to_edges = self._whole
            del self._fits
        return True

    def _take_parts(self, edges: np.ndarray) -> None:
        """Use just the rows and columns that the covered nodes and these owned edges need."""
        curls, hermite, to_edges = self._whole
        every = np.arange(curls.getLocalSize()[0])
        self._curls = submatrix(curls, every, edges)
        self._hermite = submatrix(hermite, edges, flat_indices(self._sloped, 9))
        self._parts = [self._curls, self._hermite]
        if to_edges is not None:
            self._to_edges = submatrix(to_edges, every, flat_indices(self.nodes, 3))
            self._parts.append(self._to_edges)

    def _within_two_rings(self, flags: np.ndarray) -> np.ndarray:
        cells = self._cells
        for _ in range(2):
            in_cells = cells.layout.with_ghosts(flags)[cells.local_nodes].max(axis=1, keepdims=True)
            flags = cells.sum_at_nodes(in_cells.repeat(len(cells.corners), axis=1)) > 0
        return flags

    @functools.cached_property
    def _kernels(self) -> dict[str, Callable[[], None]]:
        """The fitted gradient of `_values`, and its transpose."""
        fit = self._fit
        arrays = {name: getattr(fit, name) for name in ("starts", "columns", "weights")}
        places = self._sloped.searchsorted(np.arange(fit.layout.owned)).astype(np.int32)
        arrays |= {"values": self._values, "slopes": self._slopes, "places": places}
        source = [Path(__file__).with_name("fitted_gradient.c")]
        program = Program(fit.layout.comm, source, constants={}, arrays=arrays, numbers={})
        names = "gradient", "divergence"
        return {name: program.loop(f"fitted_{name}", self._sloped) for name in names}

    def induction(self, electric_field: np.ndarray) -> np.ndarray:
        """At the owned rows of H, for the rows of E at `nodes`."""
        self._values[:] = 0
        self._values[self.nodes, :3] = electric_field
        self._fit.layout.update(self._values)
        self._kernels["gradient"]()
        result = product(self._curls, product(self._hermite, self._slopes))
        if self._to_edges is not None:
            result += product(self._to_edges, electric_field.ravel())
        return result

    def current(self, field: np.ndarray) -> np.ndarray:
        """The transpose: the current times the volume that each of `nodes` gains."""
        self._slopes[:] = product(self._hermite, product(self._curls, field, True), True)
        self._values[:] = 0
        self._kernels["divergence"]()
        self._fit.layout.accumulate(self._values)
        result = self._values[self.nodes, :3]
        if self._to_edges is not None:
            result += product(self._to_edges, field, True).reshape(-1, 3)
        return result

    def matrix(self) -> Any:
        """:meth:`induction` for all nodes, with hundreds of entries a row. It uses no kernel."""
        self.cover(np.ones_like(self._is_covered))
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
