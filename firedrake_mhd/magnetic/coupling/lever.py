"""The swirl that the field sees beside the axis.

The lumped mass puts the ring of a node at the node's radius, while the force acts on all of its
cells, which lie further out. The first ring off the axis would turn a sixth too readily. So in each
cell, E and the force see v_θ + β mean(r ∂v_θ/∂r - v_θ). That adds nothing to a rigid rotation, and
this β makes the torsional wave of one exact on a regular mesh.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...discrete.geometry import reference
from ...discrete.geometry.cells import Cells


def lever_weights(cells: Cells) -> np.ndarray:
    """What each cell adds to v_θ per value at its corners, as (cell, corner)."""
    shapes, slopes, weights, radii = _at_points(cells)
    terms = radii[..., None] * slopes - shapes
    return _shares(cells)[:, None] * np.einsum("cq,cqv->cv", weights, terms)


class Lever:
    """The same in UFL."""

    def __init__(self, cells: Cells) -> None:
        self._radius = cells.geometry.radius
        space = fd.FunctionSpace(cells.mesh, "DG", 0)
        self._share = fd.Function(space)
        self._share.dat.data_wo[cells.dofs(space)[:, 0]] = _shares(cells)

    def seen(self, velocity: Any) -> Any:
        """Three components, for those of the gas or of a test function."""
        radial, axial, swirl = velocity
        added = self._share * ufl.cell_avg(self._radius * swirl.dx(0) - swirl)
        return ufl.as_vector([radial, axial, swirl + added])


def _shares(cells: Cells) -> np.ndarray:
    """β is half of the relative error of interpolating r²."""
    shapes, _, weights, radii = _at_points(cells)
    interpolated = cells.vertices[..., 0] ** 2 @ shapes.T
    return ((weights * interpolated).sum(axis=1) / (weights * radii**2).sum(axis=1) - 1) / 2


def _at_points(cells: Cells) -> tuple[np.ndarray, ...]:
    """The nodes' basis functions, their slopes along r, the weights of a mean, and r."""
    points, weights = reference.quadrature(2, cells.simplex, 3)
    shapes, slopes = (table[:, :, 0] for table in reference.tabulate(cells.nodal_space, points))
    jacobians = cells.jacobians(points)
    areas = weights * np.abs(np.linalg.det(jacobians))
    radial = np.einsum("qvr,cqr->cqv", slopes, np.linalg.inv(jacobians)[..., 0])
    return shapes, radial, areas / areas.sum(axis=1, keepdims=True), cells.radii(points)
