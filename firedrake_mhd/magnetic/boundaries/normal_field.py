"""The field through the boundary, as the weak divergence defines it.

The trace H · n of a curl-conforming field is not what the scheme conserves, and a flow along the
boundary that carries it is unstable. The conserved flux is (H, grad w), for the potentials w on
the boundary. The normal field with those moments is b = Ĥ · n + β. The nodal average Ĥ of H
supplies the jumps at corners, and β is a potential that makes up the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from ...compiled.sparse import SparseProduct
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.field_basis import field_basis
from ...discrete.geometry import reference
from ...discrete.geometry.facets import FacetPoints
from ...discrete.geometry.layout import Layout, first_numbers
from ...discrete.geometry.summation import Summation
from ...discrete.matrices import summed
from ...discrete.spaces import FieldSpaces
from ..numbering import FieldNumbering, on_facets
from .facet_rules import facet_degree, relaxation_steps


class NormalField:
    """The linear map from the kernels' arrays of H to Ĥ and β, and from those to b.

    Call it on all ranks.
    """

    def __init__(
        self, spaces: FieldSpaces, numbering: FieldNumbering, boundary: BoundaryNodes
    ) -> None:
        from scipy import sparse  # Slow to import, and periodic problems do without.

        self._spaces, self._numbering = spaces, numbering
        cells = spaces.cells
        everywhere = np.ones_like(boundary.outflow_facets)
        owned, numbers = _boundary_numbers(spaces, boundary, everywhere)
        layout = Layout(cells.comm, owned, numbers[numbers >= 0])
        self._sum = Summation(layout, layout)
        size = self._size = layout.size
        rows = np.where(numbers >= 0, layout.local(numbers), -1)
        self._near = near = np.flatnonzero((rows >= 0).any(axis=1))
        self._rows = rows[near]
        averages = cells.dimension * len(cells.corners)

        whole = boundary.facets.points(everywhere, facet_degree(spaces))
        shapes = _shapes(spaces, whole)
        own = rows[whole.cells]
        masses = np.einsum("fq,fqi,fqj->fij", whole.weights, shapes[..., averages:], shapes)
        mass = summed(masses, own[:, averages:], own, (size, size))
        diagonals = np.einsum("fii->fi", masses[..., averages:])
        inverse = self._inverse(diagonals, own[:, averages:])
        self._is_potential = inverse > 0
        self._mass = sparse.diags_array(inverse) @ mass

        moments, volumes = _cell_moments(spaces, near)
        dofs = numbering.dofs[near, : moments.shape[2]]
        # A flat side needs only one component of Ĥ.
        is_used = np.bincount(mass.indices, minlength=size).astype(float)
        self._sum(is_used)
        inverse += (is_used > 0) * self._inverse(volumes, self._rows[:, :averages])
        shape = size, numbering.layout.size
        self._moments = sparse.diags_array(inverse) @ summed(moments, self._rows, dofs, shape)

    def at(self, points: FacetPoints) -> Any:
        """SciPy's matrix from the unknowns to b at some points."""
        places = np.arange(points.weights.size).reshape(points.weights.shape)
        rows = self._rows[self._near.searchsorted(points.cells)]
        return summed(_shapes(self._spaces, points), places, rows, (places.size, self._size))

    def solver(self, dtype: Any, length: float) -> Callable[[np.ndarray], np.ndarray]:
        """Gives the unknowns, until its next call, for an array in that precision and unit."""
        comm, is_potential = self._spaces.cells.comm, self._is_potential.astype(dtype)
        moments, by_averages, by_potentials = (
            SparseProduct(comm, _scaled(matrix, factors), dtype, adds=adds)
            for matrix, factors, adds in (
                (self._moments, self._numbering.units(length), False),
                (self._mass, is_potential - 1, True),
                (self._mass, -is_potential, True),
            )
        )
        first, *steps = relaxation_steps(self._spaces.cells.dimension).tolist()
        unknowns, found = np.zeros((2, self._size), dtype)

        def misfit(product: SparseProduct, load: np.ndarray) -> np.ndarray:
            found[:] = 0
            product(unknowns, found)
            self._sum(found)
            return found + load

        def solve(array: np.ndarray) -> np.ndarray:
            moments(array, unknowns)
            self._sum(unknowns)
            given = is_potential * unknowns
            load = misfit(by_averages, given)
            unknowns[:] += first * load - given
            for step in steps:
                unknowns[:] += step * misfit(by_potentials, load)
            return unknowns

        return solve

    def _inverse(self, parts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        sums = np.bincount(rows[rows >= 0], parts[rows >= 0], self._size).astype(float)
        self._sum(sums)
        return np.divide(1, sums, out=np.zeros(self._size), where=sums > 0)


def _scaled(matrix: Any, columns: np.ndarray) -> Any:
    """Without the entries that become 0."""
    result = matrix.multiply(columns[None]).tocsr()
    result.eliminate_zeros()
    return result


def _boundary_numbers(
    spaces: FieldSpaces, boundary: BoundaryNodes, flags: np.ndarray
) -> tuple[int, np.ndarray]:
    """Number Ĥ's components and β on the boundary: how many are owned, and each cell's, or -1."""
    cells = spaces.cells
    nodes, potentials = (
        (space, np.flatnonzero(on_facets(space, boundary.facets, flags)))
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
