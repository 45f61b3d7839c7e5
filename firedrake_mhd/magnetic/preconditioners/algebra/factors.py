"""Where a sparse factorisation is the better preconditioner, and whose."""

from __future__ import annotations

from typing import Any

from firedrake.petsc import PETSc

from ....discrete.geometry.cells import Cells

_MOST_NODES = 300_000  # In 2D. The factors then take about 2 GB.


def factors_fit(cells: Cells) -> bool:
    """Whether the mesh is flat and small enough, and this PETSc can factorise on its ranks."""
    can = cells.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
    small = cells.dimension == 1 or (cells.dimension == 2 and cells.first_nodes[-1] <= _MOST_NODES)
    return bool(can and small)


def cholesky_options(comm: Any) -> dict[str, Any]:
    """A KSP's options for the fastest Cholesky solves on these ranks."""
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "cholesky"}
    if comm.size > 1:
        return {**options, "pc_factor_mat_solver_type": "mumps"}
    if PETSc.Sys.hasExternalPackage("suitesparse"):
        return {**options, "pc_factor_mat_solver_type": "cholmod"}
    return {**options, "pc_factor_mat_ordering_type": "nd"}
