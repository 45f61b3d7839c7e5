"""The initial field's linear solves."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, Shell, as_operator
from ...discrete.spaces import FieldSpaces
from ...errors import SetupError


def conjugate_gradients(matrix: Any, preconditioner: Operator) -> Any:
    """A KSP that solves to round-off."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix("mhd_initial_")
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.pc.setType("python")
    solver.pc.setPythonContext(Shell(preconditioner))
    solver.setTolerances(rtol=1e-15, atol=0, max_it=5000)
    return solver


def check_converged(solver: Any) -> None:
    """Refuse a solve that failed."""
    if solver.getConvergedReason() < 0:
        raise SetupError(
            f"the initial field could not be projected (KSP reason {solver.getConvergedReason()}): "
            "check the mesh for nearly flat cells"
        )


def solve_poisson(
    spaces: FieldSpaces,
    load: np.ndarray,
    fixed: np.ndarray,
    potential: fd.Function,
    size: float = 0.0,
) -> None:
    """By multigrid, to round-off: that of a field with the norm `size`, if that is the larger.

    The potential is 0 where `fixed` is 1. With no such row, the load has to add up to 0.
    """
    trial, test = fd.TrialFunction(spaces.potential), fd.TestFunction(spaces.potential)
    laplacian = fd.inner(fd.grad(trial), fd.grad(test)) * spaces.dx
    matrix = fd.assemble(laplacian, mat_type="aij").petscmat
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
