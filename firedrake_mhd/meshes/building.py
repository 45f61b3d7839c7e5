"""Hands a grid to PETSc and Firedrake, which distribute it."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .grid import Grid
from .names import name_boundaries

# Below this many cells a rank, a graph partitioner may leave some ranks with none.
_FEW_CELLS = 16


def build_mesh(grid: Grid, comm: MPI.Comm, dimension: int | None = None) -> fd.MeshGeometry:
    """The first rank passes the whole grid, and the others its `without_cells()`.

    A surface in space has to state its cells' `dimension`.
    """
    representatives = np.unique(grid.vertices, return_index=True)[1]
    plex = PETSc.DMPlex().createFromCellList(
        dimension or grid.dimension,
        grid.vertices[grid.cells].astype(PETSc.IntType),
        grid.points[representatives],
        comm=comm,
    )
    _label(plex, "Cell Sets", grid.cell_groups)
    _label(
        plex,
        "Face Sets",
        {group: _facet_points(plex, grid, facets) for group, facets in grid.facet_groups.items()},
    )
    if grid.periodic:
        _set_cell_coordinates(plex, grid)
    distribution = distribution_of(comm.bcast(len(grid.cells)), comm)
    mesh = fd.Mesh(plex, comm=comm, distribution_parameters=distribution)
    name_boundaries(mesh, {name: group for group, name in grid.names.items()})
    return mesh


def distribution_of(cells: int, comm: MPI.Comm) -> dict[str, str]:
    """Firedrake's parameters for a mesh of so many cells."""
    return {"partitioner_type": "simple"} if cells < _FEW_CELLS * comm.size else {}


def mesh_of_blocks(
    points: np.ndarray, blocks: list[np.ndarray], curves: Mapping[str, np.ndarray], comm: MPI.Comm
) -> fd.MeshGeometry:
    """Quadrilaterals, from arrays of the points' numbers: grids, and named boundaries."""
    corners = (np.stack([b[:-1, :-1], b[1:, :-1], b[1:, 1:], b[:-1, 1:]], axis=-1) for b in blocks)
    numbers = np.arange(len(points))
    grid = Grid(
        points,
        np.concatenate([block.reshape(-1, 4) for block in corners]),
        numbers,
        numbers,
        facet_groups={
            k: np.column_stack([c[:-1], c[1:]]) for k, c in enumerate(curves.values(), 1)
        },
        names=dict(enumerate(curves, 1)),
    )
    return build_mesh(grid if comm.rank == 0 else grid.without_cells(), comm, dimension=2)


def _facet_points(plex: PETSc.DMPlex, grid: Grid, facets: np.ndarray) -> np.ndarray:
    corners = (grid.vertices[facets] + plex.getDepthStratum(0)[0]).astype(PETSc.IntType)
    if grid.dimension == 1:
        return corners[:, 0]
    return np.array([plex.getFullJoin(facet)[0] for facet in corners])


def _label(plex: PETSc.DMPlex, name: str, groups: dict[int, np.ndarray]) -> None:
    plex.createLabel(name)
    label = plex.getLabel(name)
    for group, points in groups.items():
        members = np.unique(points).astype(PETSc.IntType)
        label.setStratumIS(group, PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF))


def _set_cell_coordinates(plex: PETSc.DMPlex, grid: Grid) -> None:
    """Give every cell its own corners. Firedrake fails in parallel if only the seam's have them."""
    count, corners = grid.cells.shape
    section = PETSc.Section().create(comm=plex.comm)
    section.setNumFields(1)
    section.setFieldComponents(0, grid.dimension)
    section.setChart(0, count)
    for cell in range(count):
        section.setDof(cell, corners * grid.dimension)
        section.setFieldDof(cell, 0, corners * grid.dimension)
    section.setUp()
    values = PETSc.Vec().createSeq(
        section.getStorageSize(), bsize=grid.dimension, comm=PETSc.COMM_SELF
    )
    values.array[:] = grid.points[grid.cells].ravel()
    plex.setCellCoordinateDM(plex.getCoordinateDM().clone())
    plex.setCellCoordinateSection(grid.dimension, section)
    plex.setCellCoordinatesLocal(values)
