"""The Krylov method of the initial field's solves."""

from __future__ import annotations

from typing import Any

from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, Shell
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
