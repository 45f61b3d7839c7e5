"""The values of the kernels' arrays at the points of some facets."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.field_basis import field_basis
from ...discrete.matrices import summed
from ...discrete.nodal import widened
from ...discrete.spaces import FieldSpaces
from ..coupling.cell_loops import CellLoops
from ..numbering import FieldNumbering
from .facet_rules import facet_degree


class Trace:
    """Takes the kernels' arrays to three components at the facets' points, and back.

    Attributes:
        shapes: SciPy's matrix from the nodes, their ghosts too, to the points.
    """

    def __init__(
        self,
        spaces: FieldSpaces,
        numbering: FieldNumbering,
        boundary: BoundaryNodes,
        flags: np.ndarray,
    ) -> None:
        cells, d = spaces.cells, spaces.cells.dimension
        points = self.points = boundary.facets.points(flags, facet_degree(spaces))
        self.weights = points.weights.reshape(-1, 1)
        self.normals = widened(points.normals, 3).reshape(-1, 3)
        self._nodes = cells.dofs(cells.nodal_space)[points.cells]
        basis = np.array([field_basis(spaces, on_side)[0] for on_side in points.reference_points])
        basis = basis[points.sides]
        if d > 1:
            basis[..., :d] = basis[..., :d] @ np.linalg.inv(points.jacobians)
        if spaces.power:
            radii = np.einsum("fqv,fv->fq", points.shapes, cells.vertices[points.cells, :, 0])
            basis[..., 2] *= spaces.across(radii)[..., None]
        self.components = spaces.components
        self.field = _Restriction(basis, numbering.dofs[points.cells], numbering.layout.size)
        places = np.arange(self.weights.size).reshape(points.weights.shape)
        shape = places.size, cells.layout.size
        self.shapes = summed(points.shapes, places, cells.local_nodes[points.cells], shape)

    def interpolated(self, function: fd.Function, vectors: bool = False) -> np.ndarray:
        """A nodal function's rows at the points. Vectors are filled up to three components."""
        values = self.points.shapes @ function.dat.data_ro_with_halos[self._nodes]
        values = values.reshape(-1, values.shape[-1])
        return widened(values, 3) if vectors else values

    def given(self, function: fd.Function) -> tuple[np.ndarray, ...]:
        """A boundary state's density, velocity, pressure and field at the points."""
        values = self.interpolated(function)
        count = values.shape[1] // 2 - 1
        density, velocity, pressure, field = np.hsplit(values, [1, count + 1, count + 2])
        return density, widened(velocity, 3), pressure, widened(field, 3)

    def power(self, electric: np.ndarray, loops: CellLoops) -> float:
        """The energy over μ that a weighted n × E lets in per time, at the midpoint's field."""
        values = self.field.values
        return -np.vdot(electric, values(loops.field) + values(loops.increment) / 2).item()


class _Restriction:
    def __init__(self, basis: np.ndarray, columns: np.ndarray, size: int) -> None:
        facets, points, dofs, _ = basis.shape
        blocks = basis.swapaxes(2, 3).reshape(facets, 3 * points, dofs)
        rows = np.arange(facets * 3 * points).reshape(facets, 3 * points)
        self._matrix = summed(blocks, rows, columns, (rows.size, size))

    def matrix(self, components: int) -> Any:
        """With a row for each point and each of so many components."""
        return self._matrix[np.arange(self._matrix.shape[0]) % 3 < components]

    def values(self, array: np.ndarray) -> np.ndarray:
        return (self._matrix @ array[: self._matrix.shape[1]]).reshape(-1, 3)

    def add_tested(self, values: np.ndarray, array: np.ndarray) -> None:
        array[: self._matrix.shape[1]] += self._matrix.T @ values.ravel()
