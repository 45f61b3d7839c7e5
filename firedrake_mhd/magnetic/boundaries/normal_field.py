"""The field through the boundary, as the weak divergence defines it.

The trace H · n of a curl-conforming field is not what the scheme conserves, and a flow along the
boundary that carries it is unstable. The conserved flux is (H, grad w), for the potentials w on
the boundary. The normal field with those moments is b = Ĥ · n + β. The nodal average Ĥ of H
supplies the jumps at corners, and β is a potential that makes up the rest.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.field_basis import field_basis
from ...discrete.geometry import reference
from ...discrete.geometry.facets import FacetPoints
from ...discrete.geometry.layout import Layout, first_numbers
from ...discrete.geometry.summation import Summation
from ...discrete.spaces import FieldSpaces
from ..numbering import FieldNumbering, on_facets
from .facet_rules import facet_degree, relaxation_steps


class NormalField:
    """Takes the kernels' arrays of H to b at some facets' points. Call it on all ranks."""

    def __init__(
        self,
        spaces: FieldSpaces,
        numbering: FieldNumbering,
        boundary: BoundaryNodes,
        points: FacetPoints,
    ) -> None:
        cells = spaces.cells
        everywhere = np.ones_like(boundary.outflow_facets)
        owned, numbers = _boundary_numbers(spaces, boundary, everywhere)
        layout = Layout(cells.comm, owned, numbers[numbers >= 0])
        self._sum = Summation(layout, layout)
        size = layout.size
        rows = np.where(numbers >= 0, layout.local(numbers), -1)
        averages = cells.dimension * len(cells.corners)

        near = np.flatnonzero((rows >= 0).any(axis=1))
        moments, volumes = _cell_moments(spaces, near)
        dofs = numbering.dofs[near, : moments.shape[2]]
        self._used, columns = np.unique(dofs, return_inverse=True)
        columns = columns.reshape(dofs.shape)
        self._moments = _summed(moments, rows[near], columns, (size, len(self._used)))
        self._to_average = self._inverse(volumes, rows[near, :averages], size)

        whole = boundary.facets.points(everywhere, facet_degree(spaces))
        shapes = _shapes(spaces, whole)
        own = rows[whole.cells]
        masses = np.einsum("fq,fqi,fqj->fij", whole.weights, shapes[..., averages:], shapes)
        self._mass = _summed(masses, own[:, averages:], own, (size, size))
        diagonals = np.einsum("fii->fi", masses[..., averages:])
        inverse = self._inverse(diagonals, own[:, averages:], size)
        self._steps = np.outer(relaxation_steps(cells.dimension), inverse)

        places = np.arange(points.weights.size).reshape(points.weights.shape)
        shape = (places.size, size)
        self._at_points = _summed(_shapes(spaces, points), places, rows[points.cells], shape)

    def __call__(self, array: np.ndarray) -> np.ndarray:
        moments = self._moments @ array[self._used]
        self._sum(moments)
        unknowns = self._to_average * moments
        for step in self._steps:
            found = self._mass @ unknowns
            self._sum(found)
            unknowns += step * (moments - found)
        return self._at_points @ unknowns

    def _inverse(self, parts: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
        sums = np.bincount(rows[rows >= 0], parts[rows >= 0], size).astype(float)
        self._sum(sums)
        return np.divide(1, sums, out=np.zeros(size), where=sums > 0)


def _boundary_numbers(
    spaces: FieldSpaces, boundary: BoundaryNodes, flags: np.ndarray
) -> tuple[int, np.ndarray]:
    """Number Ĥ's components and β on the boundary: how many are owned, and each cell's, or -1."""
    cells = spaces.cells
    nodes, potentials = (
        (space, np.flatnonzero(on_facets(space, boundary, flags)))
        for space in (cells.nodal_space, spaces.potential)
    )
    parts = [nodes] * cells.dimension + [potentials]
    owned = sum(len(chosen) for _, chosen in parts)
    first = first_numbers(cells.comm, owned)[cells.comm.rank]
    columns = []
    for space, chosen in parts:
        numbers = fd.Function(space).assign(-1)
        numbers.dat.data[chosen] = first + np.arange(len(chosen))
        columns.append(numbers.dat.data_ro_with_halos.astype(np.int32)[cells.dofs(space)])
        first += len(chosen)
    return owned, np.hstack(columns)


def _cell_moments(spaces: FieldSpaces, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H's basis against that of Ĥ and the gradients of β's; and the integrals of Ĥ's basis."""
    cells, d = spaces.cells, spaces.cells.dimension
    points, weights = reference.quadrature(d, cells.simplex, spaces.quadrature_degree)
    jacobians = cells.jacobians(points, chosen)
    dx = weights * np.abs(np.linalg.det(jacobians))
    inverse = np.linalg.inv(jacobians)
    dx = dx * cells.rings(points, chosen)
    basis = field_basis(spaces, points)[0][:, : spaces.parts[0].cell_node_map().arity, :d]
    shapes = reference.tabulate(cells.nodal_space, points)[0][..., 0]
    slopes = reference.tabulate(spaces.potential, points)[1][:, :, 0]
    dual = dx[..., None, None] * inverse
    moments = [
        np.tensordot(dual[..., k], np.einsum("qv,qns->qsvn", shapes, basis)) for k in range(d)
    ]
    metric = dual @ np.swapaxes(inverse, -1, -2)
    moments.append(np.tensordot(metric, np.einsum("qir,qns->qrsin", slopes, basis), 3))
    return np.concatenate(moments, axis=1), np.tile(dx @ shapes, d)


def _shapes(spaces: FieldSpaces, points: FacetPoints) -> np.ndarray:
    """What each of a cell's unknowns adds to b, as (facet, point, unknown)."""
    tables = [reference.tabulate(spaces.potential, p)[0][..., 0] for p in points.reference_points]
    averages = [normal[..., None] * points.shapes for normal in np.moveaxis(points.normals, -1, 0)]
    return np.concatenate([*averages, np.array(tables)[points.sides]], axis=-1)


def _summed(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Any) -> Any:
    """A sparse matrix from blocks (block, row, column), without the rows and columns at -1."""
    from scipy import sparse  # Slow to import, and periodic problems do without.

    block, i, j = np.nonzero((blocks != 0) & (rows >= 0)[:, :, None] & (columns >= 0)[:, None])
    return sparse.csr_array((blocks[block, i, j], (rows[block, i], columns[block, j])), shape=shape)
