"""Projecting a given field onto the elements, and judging what its cleaning has changed."""

from __future__ import annotations

import warnings
from typing import Any, Literal

import firedrake as fd
import numpy as np
import ufl

from ...discrete.geometry.cells import Cells
from ...discrete.matrices import shell_matrix
from ...discrete.nodal import at_nodes, widened
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ...errors import SetupError
from ...model.primitive import Primitive, field_expressions
from ..backends import Backend
from .cleaning import given_flux, gradient_moments, on_boundary, subtract_gradient
from .false_current import remove_false_current
from .linear_solves import check_converged, conjugate_gradients
from .potential import split_potential

_CLEAN = 3e-13  # A weak divergence that needs no correction.
# Relative corrections. A jump that cuts cells causes small ones in any solenoidal field.
_WORTH_A_WARNING, _TOO_LARGE = 0.05, 0.25
# A field that varies by less than this share of itself is uniform, but for the data's rounding.
_UNIFORM = 1e-5


def set_field(
    field: list[fd.Function],
    name: Literal["initial", "equilibrium", "remeshed"],
    problem: DiscreteProblem,
    spaces: FieldSpaces,
    backend: Backend,
    primitive: Primitive | None = None,
) -> None:
    """Project the problem's field of that name, or another, and take its divergence out."""
    cells, boundary = spaces.cells, problem.boundary
    measures = backend.measures
    primitive = primitive or getattr(problem, name)
    whole = field_expressions(primitive, problem.permeability, cells.geometry)
    if all(component == 0 for component in whole):
        return
    _, exact, given, whole = split_potential(whole, spaces)
    flux = np.zeros(spaces.potential.node_set.size)
    free = backend.numbering.free[backend.numbering.slices[0]]
    if any(component != 0 for component in given):
        _add_projection(field, backend, _load(name, spaces, backend, given))
        flux = given_flux(problem, spaces, field[0], _along(cells, given))
        if cells.dimension > 1 and boundary.patches:
            remove_false_current(field, _along(cells, given), spaces, free)
    if exact is not None:
        field[0].dat.data[:] += free * exact.dat.data_ro
        flux = flux + on_boundary(problem, spaces) * gradient_moments(spaces, exact)

    measures.measure(field)
    size = np.sqrt(cells.comm.allreduce(measures.field_squared))
    rms = size / np.sqrt(cells.volume)
    clean = max(cells.comm.allgather(measures.divergence)) <= _CLEAN * rms
    if not clean or boundary.patches:
        sources = gradient_moments(spaces, field[0]) - flux
        area = cells.spacing ** (cells.dimension - 1) * cells.largest_ring
        largest = max(cells.comm.allgather(np.abs(sources).max(initial=0)))
        if not clean or largest > _CLEAN * rms * area:
            varying = _varying_norm(spaces, field[0])
            share = subtract_gradient(problem, spaces, field[0], sources, size) / (varying or size)
            is_doubtful = primitive.vector_potential is None or share > _TOO_LARGE
            if is_doubtful and name != "remeshed":
                _report(cells.comm, name, share)
    if name == "initial" and boundary.facets.exists(boundary.normal_field_facets):
        _check_normal_walls(problem, spaces, whole, size)


def _along(cells: Cells, components: list[Any]) -> Any:
    return components[0] if cells.dimension == 1 else fd.as_vector(components[: cells.dimension])


def _load(name: str, spaces: FieldSpaces, backend: Backend, given: list[Any]) -> np.ndarray:
    cells, numbering = spaces.cells, backend.numbering
    # Finer than the step's rule, so that smooth data come out clean and jumps are resolved.
    dx = cells.geometry.dx(7 if cells.dimension == 3 else 9)
    load = np.zeros(numbering.owned)
    parts = [_along(cells, given), *given[cells.dimension :]]
    for space, part, rows in zip(spaces.parts, parts, numbering.slices, strict=True):
        if spaces.power and space is cells.nodal_space:
            # By the mass matrix's own rule, which is not exact beside the axis.
            part = spaces.across(cells.geometry.radius) * part
            dx = spaces.dx
        if not isinstance(part, ufl.classes.Zero):
            load[rows] = fd.assemble(fd.inner(part, fd.TestFunction(space)) * dx).dat.data_ro
    if not np.isfinite(cells.comm.allreduce(load.sum())):
        raise SetupError(f"the {name} magnetic field is not finite everywhere")
    return load


def _varying_norm(spaces: FieldSpaces, along: fd.Function) -> float:
    """Of H's part along the mesh, less a uniform field. No other part can have a divergence."""
    cells, dx = spaces.cells, spaces.dx
    squared = fd.assemble(fd.inner(along, along) * dx)
    of_mean = 0.0
    # A uniform H_r is not solenoidal.
    for axis in np.eye(cells.dimension)[int(cells.geometry.is_axisymmetric) :]:
        direction = fd.Constant(axis.reshape(along.ufl_shape))
        of_mean += fd.assemble(fd.inner(along, direction) * dx) ** 2 / cells.volume
    return np.sqrt(max(squared - of_mean, _UNIFORM**2 * squared))


def _add_projection(field: list[fd.Function], backend: Backend, load: np.ndarray) -> None:
    numbering, scale = backend.numbering, backend.equations.scale
    matrix = shell_matrix(numbering.layout.comm, len(load), backend.equations.apply_mass)
    solver = conjugate_gradients(matrix, backend.mass.apply)
    solution, right = matrix.createVecs()
    # Each part alone, so that a huge guide field does not set the others' tolerance.
    for rows in numbering.slices:
        right.zeroEntries()
        right.array[rows] = (scale * load)[rows]
        solver.solve(right, solution)
        check_converged(solver)
        numbering.add_to(field, scale * solution.array_r)
    solver.destroy()


def _check_normal_walls(
    problem: DiscreteProblem, spaces: FieldSpaces, given: Any, size: float
) -> None:
    """Say so if H × n = 0 removes a field that the user gave."""
    cells = spaces.cells
    boundary = problem.boundary
    points = boundary.facets.points(boundary.normal_field_facets)
    values = at_nodes(cells, "the initial field", given).dat.data_ro_with_halos
    field = widened(points.shapes @ values[cells.dofs(cells.nodal_space)[points.cells]], 3)
    tangential = np.cross(field, widened(points.normals, 3))
    sums = [np.sum(points.weights * (tangential**2).sum(axis=-1)), points.weights.sum()]
    squared, area = cells.comm.allreduce(np.array(sums))
    if squared / area > 0.1**2 * size**2 / cells.volume and cells.comm.rank == 0:
        warnings.warn(
            'the initial field is not normal to a Wall(magnetic="normal"): its tangential part is '
            "set to 0 there, which makes a sheet of current",
            stacklevel=2,
        )


def _report(comm: Any, name: str, correction: float) -> None:
    message = (
        f"the {name} field is not solenoidal: removing its divergence changes it by "
        f"{correction:.0%} of its part that varies along the mesh"
    )
    if correction > _TOO_LARGE:
        raise SetupError(f"{message}. Correct it, or give a vector_potential")
    if correction > _WORTH_A_WARNING and comm.rank == 0:
        warnings.warn(message, stacklevel=2)
