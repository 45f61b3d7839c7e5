"""Taking the weak divergence out of a field, while its flux through the boundary stays."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, as_operator
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ..boundaries.facet_rules import whole_boundary
from ..numbering import on_facets
from .linear_solves import check_converged, conjugate_gradients


def _gradient(potential: Any) -> Any:
    slope = fd.grad(potential)
    return slope[0] if len(slope) == 1 else slope


def divergence_sources(
    problem: DiscreteProblem, spaces: FieldSpaces, field: fd.Function, given: Any
) -> np.ndarray:
    """(H, grad w) less the given flux through the boundary, for the potential's basis functions."""
    mesh = spaces.cells.mesh
    test = fd.TestFunction(spaces.potential)
    form = fd.inner(field, _gradient(test)) * spaces.dx
    if problem.boundary.patches and not isinstance(given, ufl.classes.Zero):
        normal = fd.FacetNormal(mesh)
        flux = (given * normal[0] if len(normal) == 1 else fd.dot(given, normal)) * test
        form -= flux * whole_boundary(spaces, problem.boundary, degree=9)
    return fd.assemble(form).dat.data_ro.copy()


def subtract_gradient(
    problem: DiscreteProblem,
    spaces: FieldSpaces,
    field: fd.Function,
    sources: np.ndarray,
    size: float,
) -> float:
    """Take the gradient that has these sources from H, and return its norm."""
    comm = spaces.cells.comm
    boundary = problem.boundary
    space = spaces.potential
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
        regular = matrix.copy()
        diagonal = matrix.getDiagonal()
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
    solver = conjugate_gradients(
        matrix, _without_constants(cycle, potential.comm) if is_floating else cycle
    )
    solver.setNormType(PETSc.KSP.NormType.NATURAL)
    solver.setTolerances(atol=2e-15 * size)
    solver.solve(right, solution)
    check_converged(solver)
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
