"""Meshes whose cells are each fine, but that lie on top of themselves."""

from __future__ import annotations

import warnings

import firedrake as fd
import numpy as np

from ...errors import SetupError, as_point, on_all_ranks, refuse_if_any
from . import reference
from .cells import Cells
from .facets import BoundaryFacets

_TOO_FEW_CELLS = "a periodic direction needs at least three cells, and has fewer near {}"
_FOLDED = (
    "the mesh folds over itself at {}: a periodic direction needs at least three cells, "
    "and no cell may be turned inside out"
)
_GAP = (
    "the sides of a periodic seam do not match near {}, by {:.1e} of a cell, so mass and energy "
    "leak there: make one an exact translation of the other, as read_mesh does for a Gmsh file"
)


def check_folds(cells: Cells, facets: BoundaryFacets) -> None:
    """Refuse a mesh on which the divergence theorem fails for a basis function."""
    is_section = cells.geometry.is_axisymmetric
    degree = 1 if cells.affine and not is_section else 3
    points, weights = reference.quadrature(cells.dimension, cells.simplex, degree)
    gradients = reference.tabulate(cells.nodal_space, points)[1][:, :, 0]
    parts = np.empty_like(cells.vertices)
    for chunk in cells.chunks():
        jacobians = cells.jacobians(points, chunk)
        volumes = weights * np.abs(np.linalg.det(jacobians)) * cells.rings(points, chunk)
        parts[chunk] = (volumes[..., None, None] * (gradients @ np.linalg.inv(jacobians))).sum(
            axis=1
        )
    boundary = facets.points(np.ones(len(facets.cells), dtype=bool))
    excess = cells.sum_at_nodes(parts) - facets.integrate_at_nodes(boundary, boundary.normals)
    excess[:, 0] += is_section * 2 * np.pi * cells.planar_mass
    sizes = cells.sum_at_nodes(np.abs(parts).sum(axis=2))
    errors = np.abs(excess).sum(axis=1) / sizes
    worst = (errors.max(), cells.locate_node(errors.argmax())) if len(errors) else (0.0, "")
    error, place = max(cells.comm.allgather(worst))
    if error > 1e-6:
        is_gap = _has_seams(cells) and error < 0.05
        raise SetupError((_GAP if is_gap else _FOLDED).format(place, error))
    if _has_seams(cells) and error > _round_off(cells):
        with on_all_ranks(cells.comm):
            if cells.comm.rank == 0:
                warnings.warn(_GAP.format(place, error), stacklevel=4)


def _has_seams(cells: Cells) -> bool:
    return cells.mesh.coordinates.ufl_element().sobolev_space.name != "H1"


def _round_off(cells: Cells) -> float:
    """Well above what the coordinates' last bits do to the shapes of the cells."""
    reach = np.abs(cells.vertices).max(axis=(1, 2), initial=0)
    return 1e-12 * max(cells.comm.allgather((reach / cells.shortest_edges()).max(initial=1)))


def check_periodicity(cells: Cells) -> None:
    """Refuse a mesh in which two nodes are neighbours in two different directions."""
    if not _has_seams(cells):
        return
    first, second = np.triu_indices(len(cells.corners), 1)
    i, j = (cells.nodes()[:, corners] for corners in (first, second))
    keys = (np.minimum(i, j) * cells.first_nodes[-1] + np.maximum(i, j)).ravel()
    offsets = cells.vertices[:, second] - cells.vertices[:, first]
    offsets = (np.sign(j - i)[..., None] * offsets).reshape(-1, cells.dimension)
    places = np.repeat(cells.vertices[:, 0], len(first), axis=0)
    keys, offsets, places = cells.send_to_owners(np.minimum(i, j).ravel(), [keys, offsets, places])
    _, example, group = np.unique(keys, return_index=True, return_inverse=True)
    mismatch = np.abs(offsets - offsets[example[group]]).sum(axis=1)
    bad = places[mismatch >= 0.1 * np.abs(offsets).sum(axis=1)]
    refuse_if_any(cells.comm, _TOO_FEW_CELLS.format(as_point(bad[0])) if len(bad) else None)


def periodic_directions(mesh: fd.MeshGeometry) -> list[int]:
    """Those in which the coordinate is not continuous."""
    space = fd.FunctionSpace(mesh, "CG", 1)
    x = fd.SpatialCoordinate(mesh)
    dx = fd.dx(domain=mesh, degree=2)
    gaps = [fd.assemble((x_k - fd.Function(space).interpolate(x_k)) ** 2 * dx) for x_k in x]
    size = fd.assemble(x**2 * dx)
    return [k for k, gap in enumerate(gaps) if gap > 1e-24 * size]
