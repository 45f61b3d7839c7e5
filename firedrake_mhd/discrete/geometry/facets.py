"""The boundary facets of the owned cells, and quadrature on them."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...errors import as_point
from . import reference
from .cells import Cells
from .layout import flat_indices


@dataclass(frozen=True)
class FacetPoints:
    """Quadrature points on boundary facets, as arrays (facet, point, ...).

    Attributes:
        cells: Each facet's cell.
        sides: Its number in that cell, which indexes `reference_points`.
        reference_points: (side, point, direction).
        weights: The quadrature weight times the area element.
        normals: Outward unit normals.
        jacobians: The cell's Jacobian.
        shapes: The values of the cell's nodal basis functions.
    """

    cells: np.ndarray
    sides: np.ndarray
    reference_points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    jacobians: np.ndarray
    shapes: np.ndarray


class BoundaryFacets:
    """Boundary facets and their ids. A facet can have several ids, or none. An axis has no facets.

    Attributes:
        of_cells: The mesh's cells.
        cells, sides: Each facet's cell, and its number in that cell.
        tagged: For each id that some rank has facets of, which of this rank's have it.
        axis_ids: Those that lie on the axis alone.
        side_corners: The corners of each side of a cell.
    """

    def __init__(self, cells: Cells) -> None:
        self.of_cells = cells
        mesh = cells.mesh
        layers = cells.layers
        self.side_corners = self._side_dofs(cells.corner_space)

        exterior = mesh.exterior_facets
        columns = exterior.facet_cell.ravel()
        mine = (columns >= 0) & (columns < mesh.cell_set.size)
        self.cells = flat_indices(columns[mine], layers)
        sides = exterior.local_facet_dat.data_ro_with_halos.ravel()
        self.sides = np.repeat(sides[mine].astype(int), layers)
        tagged: dict[int | str, np.ndarray] = {}
        for marker in map(int, exterior.unique_markers):
            plex = mesh.topology_dm
            points = np.zeros(0)
            if plex.getStratumSize("Face Sets", marker):
                points = plex.getStratumIS("Face Sets", marker).indices
            tagged[marker] = np.repeat(np.isin(exterior.facets[mine], points), layers)
        if mesh.extruded and not mesh.extruded_periodic:
            lowest = np.arange(mesh.cell_set.size) * layers
            self.cells = np.concatenate([self.cells, lowest, lowest + layers - 1])
            self.sides = np.concatenate([self.sides, np.repeat([4, 5], len(lowest))])
            tagged = {key: np.pad(flags, (0, 2 * len(lowest))) for key, flags in tagged.items()}
            tagged.update(bottom=self.sides == 4, top=self.sides == 5)
        self.tagged = {key: flags for key, flags in tagged.items() if self.exists(flags)}
        self.axis_ids = []
        if cells.geometry.is_axisymmetric:
            ends = cells.vertices[self.cells[:, None], np.array(self.side_corners)[self.sides], 0]
            kept = ~cells.is_on_axis(ends).all(axis=1)
            self.cells, self.sides = self.cells[kept], self.sides[kept]
            self.tagged = {key: flags[kept] for key, flags in self.tagged.items()}
            self.axis_ids = [key for key, flags in self.tagged.items() if not self.exists(flags)]

    def exists(self, flags: np.ndarray) -> bool:
        """Whether any rank has one of the flagged facets."""
        return self.of_cells.comm.allreduce(bool(flags.any()), op=MPI.LOR)

    def locate(self, facet: int) -> str:
        """Where a facet's centre is, for a message."""
        corners = self.side_corners[self.sides[facet]]
        return as_point(self.of_cells.vertices[self.cells[facet], corners].mean(axis=0))

    def dofs(self, space: fd.FunctionSpace, flags: np.ndarray) -> np.ndarray:
        """Firedrake's local numbers of a space's nodes on the flagged facets, with repeats."""
        on_side = np.array(self._side_dofs(space), dtype=int)[self.sides[flags]]
        return self.of_cells.dofs(space)[self.cells[flags, None], on_side].ravel()

    def points(self, flags: np.ndarray, degree: int = 3) -> FacetPoints:
        """A rule of the given degree on the flagged facets."""
        cells = self.of_cells
        d = self.of_cells.dimension
        chosen, sides = self.cells[flags], self.sides[flags]
        points, weights = reference.quadrature(d - 1, cells.simplex, degree)
        on_sides, areas = zip(*(self._side(c, points) for c in self.side_corners), strict=True)
        jacobians = np.zeros((len(chosen), len(points), d, d))
        shapes = np.zeros((len(chosen), len(points), len(cells.corners)))
        for side, corners in enumerate(self.side_corners):
            here = sides == side
            jacobians[here] = cells.jacobians(on_sides[side], chosen[here])
            values = reference.tabulate(cells.nodal_space, on_sides[side])[0][..., 0]
            shapes[here] = values * np.isin(np.arange(len(cells.corners)), corners)
        # Nanson's formula.
        normals = np.einsum("fqrx,fr->fqx", np.linalg.inv(jacobians), np.array(areas)[sides])
        normals *= np.abs(np.linalg.det(jacobians))[..., None]
        area = np.linalg.norm(normals, axis=-1)
        normals /= area[..., None]
        if cells.geometry.is_axisymmetric:
            area *= 2 * np.pi * np.einsum("fqv,fv->fq", shapes, cells.vertices[chosen, :, 0])
        return FacetPoints(
            chosen, sides, np.array(on_sides), weights * area, normals, jacobians, shapes
        )

    def integrate_at_nodes(self, points: FacetPoints, values: np.ndarray) -> np.ndarray:
        """The integral of phi_i times values (facet, point, ...), for the owned nodes."""
        parts = np.einsum("fq,fqv,fq...->fv...", points.weights, points.shapes, values)
        return self.of_cells.sum_at_nodes(parts, points.cells)

    def _side_dofs(self, space: fd.FunctionSpace) -> list[list[int]]:
        closures = space.finat_element.entity_closure_dofs()
        kinds = [(1, 1), (2, 0)] if self.of_cells.mesh.extruded else [self.of_cells.dimension - 1]
        return [closures[kind][side] for kind in kinds for side in sorted(closures[kind])]

    def _side(self, corners: list[int], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A rule's points on one side of the reference cell, and its outward area vector."""
        everything = self.of_cells.corners
        d = self.of_cells.dimension
        origin, *others = sorted(map(tuple, everything[corners]))
        spans = np.reshape(others[: d - 1], (d - 1, d)) - origin
        normal = np.array([(-1) ** k * np.linalg.det(np.delete(spans, k, 1)) for k in range(d)])
        outward = np.sign(normal @ (origin - everything.mean(axis=0)))
        return origin + points @ spans, outward * normal
