"""Laplace's operator on the mesh together with the empty space around it.

The boundary is scaled about a centre, in the directions that are not periodic, to make a few ever
thicker layers of further cells (cf. Wolf and Song's scaled boundaries). Across a layer the basis is
linear in the potential of a point mass. The whole flux leaves through the last layer as that mass's
would. So one symmetric solve serves any distribution of the gas.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import refuse_if_any
from ..meshes import boundary_names
from .boundary.patches import side_id
from .geometry import reference
from .geometry.facets import BoundaryFacets, FacetPoints
from .geometry.layout import first_numbers
from .geometry.overlaps import periodic_directions
from .matrices import matrix_of_entries, without_small_entries
from .nodal import vertex_measure

_REACH = 8  # Of the last layer, in units of the mesh's radius. A dipole's error is its cube.
_FIRST = 1.5  # The first layer's thickness, in cells.
_GROWTH, _FLAT_GROWTH = 1.5, 0.2  # What each further one adds to that, in 3D and in 2D.
_FLAT = 1e-8


class FreeSpace:
    """Its vectors have this rank's nodes, and then the layers' points. Call it on all ranks.

    Args:
        facets: The mesh's boundary.
        mirrors: The sides that no flux crosses.

    Attributes:
        matrix: Minus the Laplacian, with one point tied to 0 so that it is regular.
    """

    def __init__(self, facets: BoundaryFacets, mirrors: Sequence[Any]) -> None:
        cells = self._cells = facets.of_cells
        comm, owned = cells.comm, cells.layout.owned
        is_mirror = np.zeros(len(facets.cells), dtype=bool)
        for side in mirrors:
            is_mirror |= facets.tagged[side_id(side, boundary_names(cells.mesh), facets)]
        self._open = np.isin(range(cells.dimension), periodic_directions(cells.mesh), invert=True)
        self._order = self._open.sum() + cells.geometry.is_axisymmetric
        self._centre = self._centre_of(facets, is_mirror)
        points = facets.points(~is_mirror, 3)
        is_inward = self._facing_inwards(facets, points, np.flatnonzero(~is_mirror))
        scales = self._scales(points) if facets.exists(~is_mirror) else np.ones(1)

        # A node on the boundary owns the points on its ray.
        on_boundary = cells.sum_at_nodes(points.shapes.sum(axis=1), points.cells) > 0
        layers = len(scales) - 1
        size = owned + layers * int(on_boundary.sum())
        firsts = first_numbers(comm, size)
        numbers = np.zeros((owned, layers + 1))
        numbers[:, 0] = range(owned)
        numbers[on_boundary, 1:] = np.arange(owned, size).reshape(on_boundary.sum(), layers)
        numbers = cells.layout.with_ghosts(numbers + firsts[comm.rank]).astype(int)
        rays = numbers[cells.local_nodes[points.cells]]

        entries = [self._inside(firsts)]
        for layer in range(layers):
            ends = np.where(
                is_inward[:, None], 1 / scales[layer : layer + 2], scales[layer : layer + 2]
            )
            entries.append(self._layer(points, ends, rays[..., layer : layer + 2]))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        self.matrix = without_small_entries(
            matrix_of_entries(comm, (size, size), rows, columns, values), 0
        )
        diagonal = self.matrix.getDiagonal()
        diagonal.array[: int(firsts[comm.rank] == 0)] *= 2
        self.matrix.setDiagonal(diagonal)

        self._exits, self._far_value = np.zeros(size), 0.0
        if layers:
            self._leave_through_last_layer(points, ~is_inward, scales[-1], on_boundary)
        else:
            self._exits[:] = cells.lumped_mass / cells.volume

    def load(self, sources: np.ndarray, total: float) -> np.ndarray:
        """The right-hand side for the nodes' sources, whose sum over all ranks is `total`."""
        load = -total * self._exits
        load[: len(sources)] += sources
        return load

    def at_nodes(self, solution: np.ndarray, total: float) -> np.ndarray:
        """A solution with the constant that makes it a point source's far away, or its mean 0."""
        far = self._cells.comm.allreduce(self._exits @ solution)
        return solution[: self._cells.layout.owned] + (total * self._far_value - far)

    def _centre_of(self, facets: BoundaryFacets, is_mirror: np.ndarray) -> np.ndarray:
        """The middle of the mesh, moved onto the axis and the mirrors."""
        cells = self._cells
        centre = np.mean(cells.bounding_box(), axis=0)
        centre[: cells.geometry.is_axisymmetric] = 0
        points = facets.points(is_mirror, 1)
        normals = points.normals[:, 0]
        heights = (normals * (self._places(points)[:, 0] - centre)).sum(axis=1)
        table = cells.comm.allreduce(normals.T @ np.column_stack([normals, heights]))
        shift = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-9)[0]
        shift[: cells.geometry.is_axisymmetric] = 0
        is_off = np.abs(heights - normals @ shift).max(initial=0) > _FLAT * cells.extent
        complaint = "the mirrors must be flat, and none may lie opposite another"
        refuse_if_any(cells.comm, complaint if is_off else None)
        return centre + shift

    def _facing_inwards(
        self, facets: BoundaryFacets, points: FacetPoints, numbers: np.ndarray
    ) -> np.ndarray:
        """Which facets bound a hole around the centre. Refuses layers that would overlap."""
        cells = self._cells
        heights = (points.normals * self._arms(points)).sum(axis=2) / cells.extent
        is_inward, is_outward = (heights < -_FLAT).all(axis=1), (heights > _FLAT).all(axis=1)
        kinds = (
            points.shapes.any(axis=1)[..., None] * np.column_stack([is_inward, is_outward])[:, None]
        )
        is_mixed = cells.layout.with_ghosts(cells.sum_at_nodes(kinds, points.cells).all(axis=1))
        is_bad = (is_inward == is_outward) | is_mixed[cells.local_nodes[points.cells]].any(axis=1)
        complaint = None
        for facet in numbers[is_bad][:1]:
            complaint = (
                "self-gravity needs a domain that is convex enough to be seen whole from its "
                "centre, with at most one hole around that, and in (r, z) one that reaches the "
                f"axis. The boundary at {facets.locate(facet)} is not so: extend the mesh with a "
                "thin gas, or name a plane of symmetry in `mirrors`"
            )
        refuse_if_any(cells.comm, complaint)
        return is_inward

    def _scales(self, points: FacetPoints) -> np.ndarray:
        """Of the layers' surfaces."""
        cells = self._cells
        arms = self._arms(points)[:, 0]
        heights = np.abs((points.normals[:, 0] * arms).sum(axis=1))
        widths = np.abs(np.linalg.det(points.jacobians[:, 0])) ** (1 / cells.dimension)
        own = [(widths / heights).sum(), heights.sum(), len(widths)]
        width, height, count = cells.comm.allreduce(np.array(own))
        # Along a long box the rays graze the boundary, and shear the layers.
        secants = np.linalg.norm(arms, axis=1) / heights
        shear = max(cells.comm.allgather(secants.max(initial=2))) / 2
        first = _FIRST * width / count / shear
        reach = _REACH * max(1, cells.extent * count / (2 * height))
        growth = (_GROWTH if cells.dimension == 3 else _FLAT_GROWTH) / shear
        layers = math.ceil(math.log1p(reach * growth / first) / math.log1p(growth))
        return 1 + first * ((1 + growth) ** np.arange(layers + 1) - 1) / growth

    def _inside(self, firsts: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mesh's entries. Quadrature at the corners leaves fewer, and suits the lumped mass."""
        cells = self._cells
        trial, test = fd.TrialFunction(cells.nodal_space), fd.TestFunction(cells.nodal_space)
        rings = fd.Function(cells.nodal_space)
        rings.dat.data_wo[:] = cells.lumped_mass / cells.planar_mass
        form = rings * fd.dot(fd.grad(trial), fd.grad(test)) * vertex_measure(cells.mesh)
        matrix = fd.assemble(form, mat_type="aij").petscmat
        starts, columns, values = matrix.getValuesCSR()
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        kept = np.abs(values) > 1e-13 * matrix.getDiagonal().array_r[rows]
        owners = cells.first_nodes.searchsorted(columns, "right") - 1
        columns = columns + (firsts - cells.first_nodes)[owners]
        return rows[kept] + firsts[cells.comm.rank], columns[kept], values[kept]

    def _layer(
        self, points: FacetPoints, ends: np.ndarray, numbers: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The entries of the cells between two scales of each facet."""
        cells = self._cells
        corners = np.argsort(~points.shapes.any(axis=1), axis=1, kind="stable")
        corners = corners[:, : cells.dimension if cells.simplex else len(cells.corners) // 2]
        vertices = cells.vertices[points.cells[:, None], corners]
        numbers = np.take_along_axis(numbers, corners[..., None], 1).reshape(
            len(ends), -1 if len(ends) else 0
        )
        arms = (vertices - self._centre) * self._open
        shapes, slopes, weights = _facet_rule(cells.dimension, cells.simplex)
        power = np.where(ends[:, 1] < ends[:, 0], 1, 2 - self._order or 1e-6)
        levels = ends ** power[:, None]
        blocks = np.zeros((len(ends), 2 * len(corners.T), 2 * len(corners.T)))
        for (share,), weight in zip(*reference.quadrature(1, True, 3), strict=True):
            level = levels @ [1 - share, share]
            scale = level ** (1 / power)
            stretch = scale / level / power * np.diff(levels)[:, 0]
            places = vertices + (scale - 1)[:, None, None] * arms
            for shape, slope, area in zip(shapes, slopes, weights, strict=True):
                outwards = stretch[:, None] * (shape @ arms)
                jacobians = np.concatenate([slope.T @ places, outwards[:, None]], axis=1)
                along = np.kron(slope.T, [1 - share, share])
                gradients = np.linalg.solve(
                    jacobians, np.vstack([along, np.kron(shape, [-1, 1])])[None]
                )
                volumes = weight * area * np.abs(np.linalg.det(jacobians))
                if cells.geometry.is_axisymmetric:
                    volumes *= 2 * np.pi * places[..., 0] @ shape
                blocks += volumes[:, None, None] * (gradients.swapaxes(1, 2) @ gradients)
        facet, i, j = np.nonzero(blocks)
        return numbers[facet, i], numbers[facet, j], blocks[facet, i, j]

    def _leave_through_last_layer(
        self, points: FacetPoints, is_outward: np.ndarray, scale: float, on_boundary: np.ndarray
    ) -> None:
        cells, order = self._cells, self._order
        arms = self._arms(points)
        distances = np.linalg.norm(arms, axis=2)
        angles = points.weights * (points.normals * arms).sum(axis=2) / distances**order
        angles *= is_outward[:, None]
        far = scale * distances
        potentials = [-far, -np.log(far / cells.extent), 1 / far][order - 1]
        whole, moment = cells.comm.allreduce(np.array([angles.sum(), (angles * potentials).sum()]))
        shares = cells.sum_at_nodes(np.einsum("fq,fqv->fv", angles, points.shapes), points.cells)
        if on_boundary.any():
            self._exits[len(shares) :].reshape(on_boundary.sum(), -1)[:, -1] = (
                shares[on_boundary] / whole
            )
        self._far_value = moment / whole**2

    def _places(self, points: FacetPoints) -> np.ndarray:
        return points.shapes @ self._cells.vertices[points.cells]

    def _arms(self, points: FacetPoints) -> np.ndarray:
        return (self._places(points) - self._centre) * self._open


def _facet_rule(dimension: int, simplex: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A facet's basis (point, corner), its slopes (point, corner, direction), and the weights."""
    if dimension == 3 and not simplex:
        sides = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        agree = sides[:, None] == sides
        return np.eye(4), agree[..., ::-1] * (2.0 * sides - 1), np.full(4, 1 / 4)
    points, weights = reference.quadrature(dimension - 1, True, 2)
    slope = np.vstack([-np.ones(dimension - 1), np.eye(dimension - 1)])
    shapes = np.column_stack([1 - points.sum(axis=1), points])
    return shapes, np.broadcast_to(slope, (len(points), *slope.shape)), weights
