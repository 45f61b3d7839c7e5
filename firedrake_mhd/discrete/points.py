"""Expressions at arbitrary points, and the points at which Functions have their values."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients

from ..errors import SetupError
from ..support.heap import leaving_no_garbage
from .geometry.cells import Cells, cell_dofs
from .geometry.layout import first_numbers

# In cell sizes. Firedrake's default would extrapolate half a cell beyond the boundary.
INSIDE = 1e-8


def at_points(mesh: Any, expression: Any, places: np.ndarray, reach: float = INSIDE) -> np.ndarray:
    """The values at this rank's rows of coordinates, and NaN beyond `reach` cells from the mesh."""
    with leaving_no_garbage(mesh.comm):
        # Firedrake reads the array's memory as rows, whatever its strides.
        return _evaluated(mesh, expression, np.ascontiguousarray(places), reach)


def cells_at(cells: Cells, places: np.ndarray, reach: float) -> np.ndarray:
    """The global number of the cell nearest to each of the same rows on all ranks, or NaN."""
    mesh, comm = cells.mesh, cells.comm
    space = fd.FunctionSpace(mesh, "DG", 0)
    numbers = fd.Function(space)
    first = first_numbers(comm, cells.count)[comm.rank]
    numbers.dat.data_wo[cells.dofs(space)[:, 0]] = first + np.arange(cells.count)
    tolerance = mesh.tolerance
    try:
        found, _, distances = mesh.locate_cells_ref_coords_and_dists(places, tolerance=reach)
    finally:
        mesh.tolerance = tolerance
    least, result = np.where(found < 0, np.inf, distances), np.full(len(places), -1.0)
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    is_nearest = (found >= 0) & (distances == least)
    columns, layers = np.divmod(found[is_nearest], cells.layers)
    rows = space.cell_node_map().values_with_halo[columns, 0] + layers
    result[is_nearest] = numbers.dat.data_ro_with_halos[rows]
    comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return np.where(result < 0, np.nan, result)


def places_of(space: Any) -> np.ndarray:
    """The coordinates of the owned nodes of a space of Lagrange elements, blocked or not."""
    mesh, element = space.mesh(), space.ufl_element()
    scalar = element.sub_elements[0] if element.sub_elements else element
    vectors = fd.Function(fd.VectorFunctionSpace(mesh, scalar))
    return vectors.interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro.reshape(-1, len(vectors))


def is_pointwise(function: fd.Function) -> bool:
    """Whether a Function's unknowns are its values at :func:`places_of`."""
    families = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")
    element = function.ufl_element()
    element = element.sub_elements[0] if element.sub_elements else element
    return all(e.family() in families for e in getattr(element, "factor_elements", [element]))


def _evaluated(mesh: Any, expression: Any, places: np.ndarray, reach: float) -> np.ndarray:
    tolerance = mesh.tolerance
    shape = expression.ufl_shape
    if mesh.extruded and mesh.extruded_periodic:
        functions = extract_coefficients(expression)
        broken = {f: _broken(f) for f in functions if f.ufl_element().family() != "Real"}
        expression = ufl.replace(expression, broken)
    try:
        cloud = fd.VertexOnlyMesh(
            mesh, places, missing_points_behaviour="ignore", tolerance=reach, redundant=False
        )
    finally:
        mesh.tolerance = tolerance
    found = _on_points(cloud, shape).interpolate(expression)
    ordered = _on_points(cloud.input_ordering, shape)
    ordered.dat.data_wo[:] = np.nan
    ordered.interpolate(found)
    return ordered.dat.data_ro.copy().reshape(len(places), *shape)


def _broken(function: fd.Function) -> fd.Function:
    """The same, with no unknown shared between cells.

    In the top layer of a periodic extrusion, Firedrake's points read those of the next column.
    """
    space, element = function.function_space(), function.ufl_element()
    if len(function.subfunctions) > 1:
        raise SetupError("on this mesh a mixed Function cannot be sampled: give its subfunctions")
    if element.sub_elements:
        scalar = fd.BrokenElement(element.sub_elements[0])
        own = fd.TensorFunctionSpace(space.mesh(), scalar, shape=function.ufl_shape)
    else:
        own = fd.FunctionSpace(space.mesh(), fd.BrokenElement(element))
    result = fd.Function(own)
    result.dat.data_wo[cell_dofs(own)] = function.dat.data_ro_with_halos[cell_dofs(space)]
    return result


def _on_points(cloud: fd.MeshGeometry, shape: tuple[int, ...]) -> fd.Function:
    if not shape:
        return fd.Function(fd.FunctionSpace(cloud, "DG", 0))
    return fd.Function(fd.TensorFunctionSpace(cloud, "DG", 0, shape=shape))
