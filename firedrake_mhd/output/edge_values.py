"""A curl-conforming field as values at each cell's lattice, which mean the same on any ranks."""

from __future__ import annotations

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ..discrete.geometry import reference
from ..discrete.lattice import Lattice
from ..discrete.spaces import FieldSpaces


def _edge_basis(spaces: FieldSpaces, lattice: Lattice) -> np.ndarray:
    """The reference basis, (degree of freedom, point and component)."""
    values = reference.tabulate(spaces.parts[0], lattice.points)[0]
    return np.moveaxis(values, 1, 0).reshape(values.shape[1], -1)


def _chunks(spaces: FieldSpaces, lattice: Lattice) -> Iterator[tuple[np.ndarray, ...]]:
    """For some cells at a time: the field's rows, the lattice's, and the transposed Jacobians."""
    cells = spaces.cells
    dofs = cells.dofs(spaces.parts[0])
    points = lattice.points[: 1 if cells.simplex else None]
    for chunk in cells.chunks():
        yield dofs[chunk], lattice.rows[chunk], cells.jacobians(points, chunk).swapaxes(2, 3)


def at_lattice(spaces: FieldSpaces, field: fd.Function) -> fd.Function:
    """The values of the part of H along the mesh."""
    lattice = Lattice(spaces.cells, spaces.degree)
    basis = _edge_basis(spaces, lattice)
    coefficients = field.dat.data_ro_with_halos
    result = lattice.vectors(spaces.cells.dimension)
    values = result.dat.data_wo
    for dofs, rows, jacobians in _chunks(spaces, lattice):
        pulled_back = (coefficients[dofs] @ basis).reshape(*rows.shape, -1, 1)
        values[rows] = (np.linalg.inv(jacobians) @ pulled_back)[..., 0]
    return result


def from_lattice(spaces: FieldSpaces, stored: fd.Function) -> np.ndarray:
    """The owned degrees of freedom that have such values."""
    lattice = Lattice(spaces.cells, spaces.degree)
    nodes = spaces.parts[0].node_set
    inverse = np.linalg.pinv(_edge_basis(spaces, lattice))
    values = stored.dat.data_ro
    coefficients = np.zeros(nodes.total_size)
    for dofs, rows, jacobians in _chunks(spaces, lattice):
        coefficients[dofs] = (jacobians @ values[rows][..., None]).reshape(len(rows), -1) @ inverse
    return coefficients[: nodes.size]
