"""A weakly divergence-free H from the user's: the scheme keeps the divergence it starts with."""

from __future__ import annotations

import warnings
from typing import Any, Literal

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..discrete.matrices import Operator, Shell, as_operator, shell_matrix
from ..discrete.nodal import at_nodes, widened
from ..discrete.problem import DiscreteProblem
from ..discrete.spaces import FieldSpaces
from ..errors import SetupError
from ..model.primitive import Primitive, field_expressions
from .false_current import remove_false_current
from .operators.kernels.equations import KernelEquations
from .operators.kernels.field_measures import FieldMeasures
from .operators.numbering import on_facets
from .preconditioners.mass import MassPreconditioner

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
    equations: KernelEquations,
    preconditioner: MassPreconditioner,
    measures: FieldMeasures,
    primitive: Primitive | None = None,
) -> None:
    """Project the problem's field of that name, or another, and take its divergence out."""
    cells, loops = spaces.cells, equations.loops
    primitive = primitive or getattr(problem, name)
    given = field_expressions(primitive, problem.permeability, cells.geometry)
    if all(component == 0 for component in given):
        return
    # Finer than the step's rule, so that smooth data come out clean and jumps are resolved.
    dx = cells.geometry.dx(7 if cells.dimension == 3 else 9)
    along = given[0] if cells.dimension == 1 else fd.as_vector(given[: cells.dimension])
    load = np.zeros(loops.numbering.owned)
    for space, part, rows in zip(
        spaces.parts, [along, *given[cells.dimension :]], loops.numbering.slices, strict=True
    ):
        if spaces.power and space is cells.nodal_space:
            # By the mass matrix's own rule, which is not exact beside the axis.
            part, dx = spaces.across(cells.geometry.radius) * part, spaces.dx
        if not isinstance(part, ufl.classes.Zero):
            load[rows] = fd.assemble(fd.inner(part, fd.TestFunction(space)) * dx).dat.data_ro
    if not np.isfinite(cells.comm.allreduce(load.sum())):
        raise SetupError(f"the {name} magnetic field is not finite everywhere")
    _add_projection(field, equations, preconditioner, load)
    if cells.dimension > 1 and problem.boundary.patches:
        remove_false_current(field, along, spaces, loops.numbering.free[loops.numbering.slices[0]])

    measures.measure(field)
    size = np.sqrt(cells.comm.allreduce(measures.field_squared))
    boundary, rms = problem.boundary, size / np.sqrt(cells.volume)
    clean = max(cells.comm.allgather(measures.divergence)) <= _CLEAN * rms
    if not clean or boundary.patches:
        sources = _sources(problem, spaces, field[0], along)
        area = cells.spacing ** (cells.dimension - 1) * cells.largest_ring
        largest = max(cells.comm.allgather(np.abs(sources).max(initial=0)))
        if not clean or largest > _CLEAN * rms * area:
            varying = _varying_norm(spaces, field[0])
            share = _subtract_gradient(problem, spaces, field[0], sources, size) / (varying or size)
            is_doubtful = primitive.vector_potential is None or share > _TOO_LARGE
            if is_doubtful and name != "remeshed":
                _report(cells.comm, name, share)
    if name == "initial" and boundary.facets.exists(boundary.normal_field_facets):
        _check_normal_walls(problem, spaces, given, size)


def _varying_norm(spaces: FieldSpaces, along: fd.Function) -> float:
    """Of H's part along the mesh, less a uniform field. No other part can have a divergence."""
    cells, dx = spaces.cells, spaces.dx
    squared, of_mean = fd.assemble(fd.inner(along, along) * dx), 0.0
    # A uniform H_r is not solenoidal.
    for axis in np.eye(cells.dimension)[int(cells.geometry.is_axisymmetric) :]:
        direction = fd.Constant(axis.reshape(along.ufl_shape))
        of_mean += fd.assemble(fd.inner(along, direction) * dx) ** 2 / cells.volume
    return np.sqrt(max(squared - of_mean, _UNIFORM**2 * squared))


def _add_projection(
    field: list[fd.Function],
    equations: KernelEquations,
    preconditioner: MassPreconditioner,
    load: np.ndarray,
) -> None:
    loops = equations.loops
    matrix = shell_matrix(loops.cells.comm, len(load), equations.apply_mass)
    solver = _conjugate_gradients(matrix, preconditioner.apply)
    solution, right = matrix.createVecs()
    # Each part alone, so that a huge guide field does not set the others' tolerance.
    for rows in loops.numbering.slices:
        right.zeroEntries()
        right.array[rows] = (loops.scale * load)[rows]
        solver.solve(right, solution)
        _check_converged(solver)
        loops.numbering.add_to(field, loops.scale * solution.array_r)
    solver.destroy()


def _gradient(potential: Any) -> Any:
    slope = fd.grad(potential)
    return slope[0] if len(slope) == 1 else slope


def _sources(
    problem: DiscreteProblem, spaces: FieldSpaces, field: fd.Function, given: Any
) -> np.ndarray:
    """(H, grad w) less the given flux through the boundary, for the potential's basis functions."""
    mesh, test = spaces.cells.mesh, fd.TestFunction(spaces.potential)
    form = fd.inner(field, _gradient(test)) * spaces.dx
    if problem.boundary.patches and not isinstance(given, ufl.classes.Zero):
        normal = fd.FacetNormal(mesh)
        flux = (given * normal[0] if len(normal) == 1 else fd.dot(given, normal)) * test
        capped = mesh.extruded and not mesh.extruded_periodic
        measures = [fd.ds_v] + [fd.ds_t, fd.ds_b] * capped if mesh.extruded else [fd.ds]
        form -= sum(flux * spaces.cells.geometry.weighted(ds(degree=9)) for ds in measures)
    return fd.assemble(form).dat.data_ro.copy()


def _subtract_gradient(
    problem: DiscreteProblem,
    spaces: FieldSpaces,
    field: fd.Function,
    sources: np.ndarray,
    size: float,
) -> float:
    """Take the gradient that has these sources from H, and return its norm."""
    comm, boundary, space = spaces.cells.comm, problem.boundary, spaces.potential
    fixed = on_facets(space, boundary, boundary.normal_field_facets)
    if not boundary.facets.exists(boundary.normal_field_facets):
        # The net flux has to vanish. What quadrature leaves of it goes to the boundary.
        outer = on_facets(space, boundary, np.ones_like(boundary.outflow_facets))
        share = outer if boundary.patches else np.ones_like(outer)
        sources = sources - share * comm.allreduce(sources.sum()) / comm.allreduce(share.sum())
    dx = spaces.dx
    laplacian = fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space))) * dx
    potential = fd.Function(space)
    _solve_poisson(fd.assemble(laplacian, mat_type="aij").petscmat, sources, fixed, potential, size)
    correction = fd.Function(spaces.parts[0]).interpolate(_gradient(potential))
    field.dat.data[:] -= correction.dat.data_ro
    return np.sqrt(fd.assemble(fd.inner(correction, correction) * dx))


def _solve_poisson(
    matrix: Any, load: np.ndarray, fixed: np.ndarray, potential: fd.Function, size: float
) -> None:
    solution, right = matrix.createVecs()
    right.array[:] = load * (1 - fixed)
    solution.array[:] = fixed
    is_floating = not solution.sum()
    if is_floating:
        # Multigrid's coarsest solve needs a regular matrix, so it sees one node tied to 0.
        regular, diagonal = matrix.copy(), matrix.getDiagonal()
        diagonal.array[: int(matrix.getOwnershipRange()[0] == 0)] *= 2
        regular.setDiagonal(diagonal)
    else:
        rows = matrix.getOwnershipRange()[0] + np.flatnonzero(fixed)
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType), matrix.getDiagonal().max()[1])
        regular = matrix
    multigrid = PETSc.PC().create(matrix.comm)
    multigrid.setOperators(regular)
    multigrid.setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg")
    cycle = as_operator(multigrid.apply, matrix)
    solver = _conjugate_gradients(
        matrix, _without_constants(cycle, potential.comm) if is_floating else cycle
    )
    solver.setNormType(PETSc.KSP.NormType.NATURAL)
    solver.setTolerances(atol=2e-15 * size)
    solver.solve(right, solution)
    _check_converged(solver)
    potential.dat.data_wo[:] = solution.array_r
    for finished in (solver, multigrid, regular, matrix):
        finished.destroy()


def _without_constants(operator: Operator, comm: Any) -> Operator:
    """Take the mean from an operator's input and output.

    PETSc's null spaces take it from the output alone. The mean that round-off leaves in a residual
    then makes the preconditioner indefinite just before the tolerance is met.
    """

    def mean(values: np.ndarray) -> float:
        total, count = comm.allreduce(np.array([values.sum(), len(values)]))
        return total / count

    def projected(load: np.ndarray, out: np.ndarray) -> None:
        operator(load - mean(load), out)
        out -= mean(out)

    return projected


def _conjugate_gradients(matrix: Any, preconditioner: Operator) -> Any:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix("mhd_initial_")
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.pc.setType("python")
    solver.pc.setPythonContext(Shell(preconditioner))
    solver.setTolerances(rtol=1e-15, atol=0, max_it=5000)
    return solver


def _check_converged(solver: Any) -> None:
    if solver.getConvergedReason() < 0:
        raise SetupError(
            f"the initial field could not be projected (KSP reason {solver.getConvergedReason()}): "
            "check the mesh for nearly flat cells"
        )


def _check_normal_walls(
    problem: DiscreteProblem, spaces: FieldSpaces, given: Any, size: float
) -> None:
    """Say so if H × n = 0 removes a field that the user gave."""
    cells, boundary = spaces.cells, problem.boundary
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
